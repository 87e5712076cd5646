// The map of an impact: each source, shaded by the mean harm of its events. Users' ids enter the page only as text.

const data = JSON.parse(document.getElementById("data").textContent);
const $ = id => document.getElementById(id);
const map = new NetworkMap($("map"), data, showTip, showTip);
const position = new Map(data.sources.map((node, at) => [node, at]));
const atNode = node => map.atNode(node);
const figure = value => value.toLocaleString("en", { maximumSignificantDigits: 3 }) + data.units[$("measure").value];
let withSensors = +(data.sensors.length > 0);

function showTip(thing, x, y) {
  if (thing?.node === undefined) return placeTip($("tip"), map, null);
  const at = position.get(thing.node), [without, own] = data.means[$("measure").value];
  const lines = [data.nodeIds[thing.node] + (data.sensors.includes(thing.node) ? " (sensor)" : "")];
  if (at !== undefined) lines.push(`With no devices: ${figure(without[at])}`);
  if (at !== undefined && data.sensors.length) lines.push(`With the sensors: ${figure(own[at])}`);
  placeTip($("tip"), map, lines, x, y);
}

// Both views share one scale, which ends at the worst source with no devices.
function show() {
  const means = data.means[$("measure").value], top = means[0].reduce((a, b) => Math.max(a, b), 0) || 1;
  const bands = RISK_SCALE.map(({ symbol }) => ({ symbol, places: [], among: position.size, room: 40 }));
  means[withSensors].forEach((value, at) => bands[RISK_SCALE.findIndex(band => 100 * value / top < band.below)].places.push(atNode(data.sources[at])));
  const sensors = withSensors ? data.sensors : [];
  const labels = sensors.slice(0, 60).map(node => ({ place: atNode(node), text: data.nodeIds[node], colour: BLUE }));
  map.show({ marks: bands, overlay: [{ symbol: "sensor", places: sensors.map(atNode) }], labels });
  $("legend").replaceChildren(...riskLegend(percent => figure(percent * top / 100)), ...(withSensors ? [legendEntry("sensor", "Sensor")] : []));
  for (const button of $("views").children) button.setAttribute("aria-pressed", +button.value === withSensors);
  for (const chart of document.querySelectorAll("[data-measure]")) chart.hidden = chart.dataset.measure !== $("measure").value;
}

$("measure").addEventListener("change", show);
$("views").addEventListener("click", ({ target }) => { if (target.value) { withSensors = +target.value; show(); } });
wireZoom(map);
show();
