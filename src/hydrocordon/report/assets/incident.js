// The page of an incident. Users' ids enter it only as text.

const data = JSON.parse(document.getElementById("data").textContent);
const $ = id => document.getElementById(id);
const showTip = (thing, x, y) => placeTip($("tip"), map, thing && incidentMap.describe(thing), x, y);
const map = new NetworkMap($("map"), data, showTip, showTip);
const incidentMap = new IncidentMap(map, data.incident);
let view = "act";

function show() {
  const step = +$("time").value;
  $("legend").replaceChildren(...incidentMap.show(view, step));
  $("clock").textContent = data.incident.timeLabels[step] + (step === data.incident.now ? " (now)" : "");
  $("time").setAttribute("aria-valuetext", $("clock").textContent);
  $("when").hidden = view !== "plume";
  for (const button of $("views").children) button.setAttribute("aria-pressed", button.value === view);
}

$("time").max = data.incident.times.length - 1;
$("time").value = data.incident.now;
$("time").addEventListener("input", show);
$("views").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  view = target.value;
  show();
});
wireZoom(map);
show();
incidentMap.fit();
