// What the chosen alarm costs in supply: who runs short, the sentence and the chart.

// Consumer to seconds after the valves shut. The page holds each time once, with the steps between its nodes.
function shortTimes(supply) {
  const times = new Map();
  for (const [time, steps] of supply.short ?? []) {
    let node = 0;
    for (const step of steps) times.set(node += step, time);
  }
  return times;
}

function shortMarks(times) {
  const bands = SHORT_SCALE.map(({ symbol }) => [symbol, []]);
  for (const [node, time] of times) bands[SHORT_SCALE.findIndex(band => time < band.before)][1].push(node);
  return bands.reverse();  // the soonest are drawn on top
}

function showSupply(supply) {
  const panel = document.getElementById("supply");
  panel.hidden = !supply;
  if (!supply) return;
  document.getElementById("supply-text").textContent = supply.text;
  document.getElementById("delivery").hidden = !supply.delivery?.length;
  document.getElementById("hours").replaceChildren(...(supply.delivery ?? []).map((percent, hour) => {
    const column = document.createElement("div"), bar = column.appendChild(document.createElement("div"));
    column.title = `${hour} to ${hour + 1} h: ${percent}% delivered`;
    column.setAttribute("role", "img");
    bar.style.height = `${Math.min(percent, 100)}%`;
    return column;
  }));
}
