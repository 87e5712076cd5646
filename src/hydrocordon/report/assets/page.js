// The controls: which design, source or alarm is shown. Users' ids enter the page only as text.

const data = JSON.parse(document.getElementById("data").textContent);
const $ = id => document.getElementById(id);
const nodeOf = new Map(data.nodeIds.map((id, node) => [id, node]));
const linkOf = new Map(data.linkIds.map((id, link) => [id, link]));
const linksAt = data.nodeIds.map(() => []);
const closed = new Set(data.closed);
data.start.forEach((start, link) => { if (!closed.has(link)) { linksAt[start].push(link); linksAt[data.end[link]].push(link); } });
// As people read them: "name (id)", or the id alone.
const nodeLabels = data.nodeIds.map((id, node) => data.nodeLabels[node] ?? id);
const linkLabels = data.linkIds.map((id, link) => data.linkLabels[link] ?? id);
const idOfLabel = new Map([...nodeLabels.map((label, node) => [label, data.nodeIds[node]]), ...linkLabels.map((label, link) => [label, data.linkIds[link]])]);
const LEGEND = {
  source: "Entry point", sensor: "Sensor", alarm: "Alarm", valve: "Valve", shut: "Valve shut",
  hand: "Hand valve", fallback: "To shut if a valve sticks", cordon: "Sealed area", district: "Districts",
  front: "Contaminant", averted: "Where it would have gone", unavoidable: "Cannot be protected",
  critical: "Must keep its water", exposed: "Exposed", cutOff: "Cut off", warn: "To be warned", consumer: "Consumer", unsaved: "Risk not saved",
};
const map = new NetworkMap($("map"), data, showTip, pickOnMap);
let design, districts = null, risks = new Map(), race = null, runsShort = new Map(), found = null, playing = 0, redrawOverlay = () => {};

const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const atNode = node => map.atNode(node);
const atLink = link => map.atLink(link);

function span(time) {
  if (data.hops) return count(time, "hop");
  if (time < 120) return `${Math.round(time)} s`;
  return time < 7200 ? `${+(time / 60).toFixed(1)} min` : `${+(time / 3600).toFixed(1)} h`;
}

function listing(ids, indices, most = 12) {
  const rest = indices.length > most ? ` and ${(indices.length - most).toLocaleString("en")} more` : "";
  return indices.slice(0, most).map(index => ids[index]).join(", ") + rest;
}

function cordonOf(segments) {
  const cordon = new Map();
  for (const segment of new Set(segments)) for (const node of design.segments[segment]) cordon.set(node, segment);
  return cordon;
}

function describe({ node, link }) {
  if (link !== undefined) {
    const size = data.diameter[link] ? `, ${data.diameter[link]} mm` : "";
    const ends = `${nodeLabels[data.start[link]]} to ${nodeLabels[data.end[link]]}${size}`;
    const kind = ["Pipe", "Pump", "Control valve"][data.linkKind[link]];
    return [`${kind} ${linkLabels[link]}`, ends, design.valves.includes(link) && "Shut-off valve", data.handValves.includes(link) && "Hand valve"].filter(Boolean);
  }
  const fate = design.unavoidable.includes(node) ? "Consumer who cannot be protected" : data.consumer[node] && "Consumer";
  return [
    `${["Junction", "Reservoir", "Tank"][data.nodeKind[node]]} ${nodeLabels[node]}`,
    data.sources.includes(node) && "Entry point", design.sensors.includes(node) && "Sensor", fate,
    data.critical.includes(node) && "Must keep its water",
    risks.has(node) && `Risk before: ${riskText(risks.get(node).before)}`,
    risks.has(node) && `Risk after: ${riskText(risks.get(node).after)} (${risks.get(node).open ? "not sealed in" : "sealed in"})`,
    districts && !design.onlyWarns && `In a district of ${count(districts.sizes[districts.of[node]], "node")}`,
    race?.arrival.has(node) && `With nothing shut, reached after ${span(race.arrival.get(node))}`,
    runsShort.has(node) && `Runs short ${runsShort.get(node) ? `after ${span(runsShort.get(node))}` : "at once"}`,
  ].filter(Boolean);
}

function showTip(thing, x, y) {
  placeTip($("tip"), map, thing && describe(thing), x, y);
}

function pickOnMap(thing, x, y) {
  if (thing && design.sources.some(([node]) => node === thing.node)) chooseSource(thing.node);
  else if (thing && design.sensors.includes(thing.node)) chooseAlarm(thing.node);
  else showTip(thing, x, y);
}

function showLegend(names) {
  $("legend").replaceChildren(...Object.keys(LEGEND).filter(name => names.includes(name) || (name === "critical" && data.critical.length)).map(name => legendEntry(name, LEGEND[name])));
  $("scale").replaceChildren($("scale").firstElementChild, ...SHORT_SCALE.map(band => legendEntry(band.symbol, band.label)));
  $("scale").hidden = !runsShort.size;
  const bands = design.unit === null ? RISK_SCALE.map(band => legendEntry(band.symbol, band.label)) : riskLegend(percent => riskText(percent * riskTop() / 100));
  $("risk-scale").replaceChildren($("risk-scale").firstElementChild, ...bands);
  $("risk-scale").hidden = !names.includes("risk");
}

function handMarks() {
  const remote = new Set(design.valves), hand = data.handValves.filter(link => !remote.has(link));
  return hand.length ? [{ symbol: "hand", places: hand.map(atLink) }] : [];
}

// What stays the same while the slider moves. Crowds go here too, since this layer is drawn least often.
function setBase(cordon, sources, cutOff, legend, warn = []) {
  // These shrink as one crowd, or a rare colour would be drawn larger than a common one.
  const dry = { among: Math.max(runsShort.size, cutOff.length), room: 55 };
  const marks = [
    ["consumer", data.nodeIds.map((_, node) => node).filter(node => data.consumer[node])],
    ["warn", warn, { room: 40 }], ...[["cutOff", cutOff], ...shortMarks(runsShort)].map(mark => [...mark, dry]),
    ["exposed", design.exposed], ["source", sources.length > 150 ? sources : []],
    ["unavoidable", design.unavoidable.length < data.consumer.reduce((a, b) => a + b) ? design.unavoidable : []],
  ].filter(([, nodes]) => nodes.length).map(([symbol, nodes, crowd]) => ({ symbol, places: nodes.map(atNode), ...crowd }));
  marks.unshift(...handMarks());
  map.show({ areas: [{ name: "cordon", nodes: cordon }], marks, lines: [], overlay: [], labels: [] });
  showLegend([...marks.map(mark => mark.symbol), ...legend, "source", "sensor", !design.onlyWarns && "valve", cordon.size && "cordon"]);
}

function setOverlay({ sources, shut = [], fallback = [], alarms = [], lines = [], devices = design }) {
  const isShut = new Set(shut), few = sources.length <= 150 ? sources : [];
  const spot = found && (found.link === undefined ? atNode(found.node) : atLink(found.link));
  const overlay = [
    ["valve", devices.valves.filter(link => !isShut.has(link)).map(atLink)], ["shut", shut.map(atLink)], ["fallback", fallback.map(atLink)],
    ["sensor", devices.sensors.map(atNode)], ["alarm", alarms.map(atNode)], ["source", few.map(atNode)],
    ["critical", data.critical.map(atNode)], ["found", spot ? [spot] : []],
  ].map(([symbol, places]) => ({ symbol, places }));
  const label = (place, text, colour) => ({ place, text, colour });
  const labels = [
    ...(spot ? [label(spot, linkLabels[found.link] ?? nodeLabels[found.node], INK)] : []),
    ...alarms.map(node => label(atNode(node), nodeLabels[node], BLUE)),
    ...data.critical.slice(0, 40).map(node => label(atNode(node), nodeLabels[node], INK)),
    ...(few.length <= 40 ? few : []).map(node => label(atNode(node), nodeLabels[node], "#a84a00")),
    ...shut.slice(0, 60).map(link => label(atLink(link), linkLabels[link], INK)),
    ...devices.sensors.slice(0, 60).map(node => label(atNode(node), nodeLabels[node], BLUE)),
  ];
  map.show({ overlay, labels, lines }, true);
}

function reset(source = "", alarm = "", supply = null) {
  stop();
  race = null;
  runsShort = shortTimes(supply ?? {});
  showSupply(supply);
  map.resize();  // now, since the observer would come later and undo the caller's zoom
  $("race").hidden = source === "";
  $("source").value = source;
  $("alarm").value = alarm;
  pressView(null);
  showTip(null);
}

function pressView(name) {
  for (const button of $("views").querySelectorAll("button")) button.setAttribute("aria-pressed", button.value === name);
}

function showDistricts() {
  const areas = DISTRICT_COLOURS.map((_, at) => ({ name: `district${at}`, nodes: new Set() }));
  districts.of.forEach((district, node) => areas[districts.colours[district]].nodes.add(node));
  const sources = data.sources.length <= 40 ? data.sources : [];  // more would hide the colours
  const lost = sources.length ? design.unavoidable : [];
  map.show({ areas, marks: [...handMarks(), ...(lost.length ? [{ symbol: "unavoidable", places: lost.map(atNode) }] : [])] });
  showLegend(["district", data.handValves.length && "hand", "sensor", "valve", sources.length && "source", lost.length && "unavoidable"]);
  (redrawOverlay = () => setOverlay({ sources }))();
  $("status").textContent = `The valves make ${count(districts.sizes.length, "district")}. Colour only tells neighbours apart. `
    + "The area sealed off for an entry point is one or more districts: choose an entry point or an alarm above, or click one on the map.";
}

function showRisks(when) {
  const marks = riskMarks(risks, when).map(([symbol, nodes]) => ({ symbol, places: nodes.map(atNode), among: risks.size, room: 40 }));
  const unsaved = marks[0].places.length, after = when === "after";
  map.show({ areas: [], marks });
  showLegend(["risk", unsaved && "unsaved", ...(after ? ["sensor", !design.onlyWarns && "valve"] : [])]);
  (redrawOverlay = () => setOverlay({ sources: [], devices: after ? design : { sensors: [], valves: [] } }))();
  $("status").textContent = `Each dot is an entry point, shaded by its risk ${after ? "with these devices" : design.onlyWarns ? "with no sensors" : "with nothing shut"}. Point at one for its figures.`
    + (unsaved ? ` This figure was not saved for ${count(unsaved, design.onlyWarns ? "entry point" : "sealed-in entry point")}: evaluate the devices again to get it.` : "");
}

// The map stays where it is, so that before and after can be compared.
function chooseView(name) {
  reset();
  pressView(name);
  if (name === "districts") showDistricts(); else showRisks(name);
}

function showOverview() {
  if (districts) { chooseView(design.onlyWarns ? "after" : "districts"); return map.fit(); }
  reset();
  const cordoned = design.sources.filter(source => source[1].length), crowd = data.sources.length > 150;
  const sources = crowd && design.sources.length ? cordoned.map(([node]) => node) : data.sources;
  setBase(cordonOf(cordoned.flatMap(source => source[1])), sources, [], []);
  (redrawOverlay = () => setOverlay({ sources }))();
  $("status").textContent = (crowd && design.sources.length ? `Of ${count(data.sources.length, "entry point")}, those that are sealed in are marked. ` : "")
    + (design.sources.length ? "Shaded pipes are what is sealed in after an alarm. Choose an entry point or an alarm above, or click one on the map." : "");
  map.fit();
}

function chooseSource(node) {
  const entry = design.sources.find(source => source[0] === node);
  if (!entry) return showOverview();
  reset(node);
  const [, segments, start, spare, spread, alarm, sensor, end, cutShort] = entry, [nodes, steps] = data.spreads[spread];
  const arrival = new Map(), cordon = cordonOf(segments), shut = alarm === null || !cordon.size ? Infinity : alarm + data.delay;
  let time = 0;
  nodes.forEach((each, at) => arrival.set(each, time += steps[at]));
  const valves = shut < Infinity ? design.playbook.find(row => row.sensor === sensor)?.valves ?? [] : [];
  race = { node, start, spare, alarm, sensor, shut, arrival, front: new Front(map, arrival), valves, cordon, cutAt: cutShort ? time : Infinity };
  Object.assign($("time"), { max: end, value: Math.min(end, Math.ceil(shut)) });
  $("marks").replaceChildren(...[["alarm", "alarm", alarm], ["shut", "valves shut", shut]].flatMap(([name, text, at]) => {
    if (at === null || at > end) return [];
    const mark = Object.assign(document.createElement("span"), { className: name + (at > 0.7 * end ? " late" : ""), textContent: text });
    mark.style.left = `${100 * at / end}%`;
    return [mark];
  }));
  setBase(cordon, [node], [], ["front", ...(alarm === null ? [] : ["alarm"]), ...(valves.length ? ["shut", "averted"] : [])]);
  (redrawOverlay = showRace)();
  const reached = nodes.filter(each => arrival.get(each) <= Math.min(shut, end));
  map.fit([...reached.map(each => map.point(each)), ...valves.map(link => atLink(link).slice(0, 2))]);
}

function showRace() {
  const now = +$("time").value, { node, alarm, sensor, shut, valves, arrival } = race, held = Math.min(now, shut);
  const lines = race.front.lines(now, shut, valves);
  const alarmed = alarm !== null && now >= alarm;
  setOverlay({ sources: [node], shut: now >= shut ? valves : [], alarms: alarmed ? [sensor] : [], lines });
  const drinkers = [...arrival].filter(([each, time]) => time <= held && data.consumer[each]).length;
  const minutes = Math.floor(race.start / 60), began = `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}`;
  const story = [`Contaminant enters at ${nodeLabels[node]}${data.hops ? "" : ` (model time ${began})`}.`];
  if (alarm === null) story.push("No sensor sees this event.");
  else story.push(alarmed ? `Sensor ${nodeLabels[sensor]} alarmed ${alarm ? `after ${span(alarm)}` : "at once"}.` : "No alarm yet.");
  if (!race.cordon.size) story.push(design.onlyWarns ? "Nothing is shut: consumers are warned." : "No alarm seals this entry point in. Shown with nothing shut.");
  else if (now >= shut) {
    const spare = race.spare === null ? "" : `, with ${span(race.spare)} to spare at the worst start`;
    story.push(`${count(valves.length, "valve")} shut after ${span(shut)}${spare}.`);
  } else if (alarmed) story.push(`Valves shut in ${span(shut - now)}.`);
  story.push(`${drinkers ? count(drinkers, "consumer") : "No consumer"} reached${now >= shut ? " by then" : ""}.`);
  if (now > race.cutAt) story.push(`To keep this file small, the spread is drawn only up to ${span(race.cutAt)}.`);
  $("status").textContent = story.join(" ");
  $("clock").textContent = span(now);
}

function chooseAlarm(sensor) {
  const rowOf = node => design.playbook.find(each => each.sensor === node), own = rowOf(sensor);
  if (!own) return showOverview();
  const row = { ...rowOf(own.as), ...own };  // long lists of consumers are kept once
  reset("", sensor, design.onlyWarns ? null : data.supplies[row.supply]);
  const cordon = cordonOf(row.area);
  setBase(cordon, row.sources, row.cutOff, ["alarm", !design.onlyWarns && "shut", row.fallback.length && "fallback"], row.warn);
  (redrawOverlay = () => setOverlay({ sources: row.sources, shut: row.valves, fallback: row.fallback, alarms: [sensor] }))();
  const named = (nodes, noun) => (nodes.length ? `${count(nodes.length, noun)} (${listing(nodeLabels, nodes, 6)})` : `no ${noun}`);
  $("status").textContent = `Sensor ${nodeLabels[sensor]} alarms for ${named(row.sources, "possible entry point")}. `
    + (row.confirmedBy.length ? `Wait for ${listing(nodeLabels, row.confirmedBy)} to confirm it. ` : "")
    + (row.warn.length ? `Warn ${named(row.warn, "consumer")}. ` : "");
  if (!design.onlyWarns) $("status").textContent += (row.valves.length ? `Shut ${count(row.valves.length, "valve")}: ${listing(linkLabels, row.valves, 40)}. ` : "No valve is to be shut. ")
    + `That seals in ${named(row.inside, "consumer")} and cuts off ${named(row.cutOff, "consumer")}.`;
  if (row.expected.length) $("status").append(` After that, shut nothing more for alarms at ${listing(nodeLabels, row.expected)}.`);
  map.fit([sensor, ...cordon.keys(), ...row.cutOff, ...row.warn, ...runsShort.keys()].map(node => map.point(node)).concat(row.valves.map(link => atLink(link).slice(0, 2))));
}

function locate(thing) {
  found = thing;
  redrawOverlay();
  if (!thing) return;
  map.fit([thing.link === undefined ? map.point(thing.node) : atLink(thing.link).slice(0, 2)]);
  $("status").textContent = `Found: ${describe(thing).join(". ")}.`;
}

// While typing, only an exact id or label moves the map. Enter takes the best match, and then the next thing of that name.
function search(final) {
  const text = $("search").value.trim(), lower = text.toLowerCase();
  const similar = text ? [...idOfLabel.keys()].filter(label => label.toLowerCase().includes(lower)) : [];
  $("matches").replaceChildren(...similar.slice(0, 12).map(label => new Option(label)));
  const spellings = label => [label, idOfLabel.get(label)];
  const label = similar.find(each => spellings(each).includes(text))
    ?? similar.find(each => spellings(each).some(spelling => spelling.toLowerCase() === lower)) ?? (final ? similar[0] : undefined);
  const id = idOfLabel.get(label), isNode = nodeLabels[nodeOf.get(id)] === label, isLink = linkLabels[linkOf.get(id)] === label;
  const both = nodeOf.has(id) && linkOf.has(id) && ((isNode && isLink) || id.toLowerCase() === lower);
  const asLink = both ? final && search.last === id && found?.link === undefined : isLink;
  search.last = final ? id : undefined;
  locate(id === undefined ? null : asLink ? { link: linkOf.get(id) } : { node: nodeOf.get(id) });
  if (both) $("status").append(" A node and a link have this id: press Enter to switch.");
  if (text && !similar.length) $("status").textContent = `No node or link has a name or an id like ${text}.`;
}

function stop() {
  cancelAnimationFrame(playing);
  playing = 0;
  $("play").textContent = "Play";
}

function play() {
  if (playing) return stop();
  const began = performance.now(), end = +$("time").max;
  $("play").textContent = "Stop";
  (function step() {
    const share = (performance.now() - began) / 8000;
    $("time").value = Math.floor(share * end);
    showRace();
    if (share < 1) playing = requestAnimationFrame(step); else stop();
  })();
}

function chooseDesign(number) {
  design = data.designs[number];
  const view = $("views").querySelector("[aria-pressed=true]")?.value;
  districts = design.risks && findDistricts(data, linksAt, design.valves);
  risks = new Map((design.risks ?? []).map(([before, after], at) => [design.sources[at][0], { before, after, open: !design.sources[at][1].length }]));
  $("views").hidden = !districts;
  $("views").firstElementChild.hidden = design.onlyWarns;
  for (const part of document.querySelectorAll("[data-design]")) part.hidden = +part.dataset.design !== number;
  for (const point of document.querySelectorAll("[data-point]")) point.setAttribute("aria-pressed", +point.dataset.point === number);
  const fill = (select, first, options) => {
    const list = document.createDocumentFragment();
    for (const [text, value] of [[first, ""], ...options]) list.append(new Option(text, value));
    select.replaceChildren(list);
    select.disabled = !options.length;
  };
  const sources = [...design.sources].sort((a, b) => !a[1].length - !b[1].length);
  fill($("source"), "Choose an entry point", sources.map(([node, cordon]) => [nodeLabels[node] + (cordon.length ? "" : " (not sealed in)"), node]));
  fill($("alarm"), "Choose an alarm", design.playbook.map(row => [nodeLabels[row.sensor], row.sensor]));
  if (districts && view && !(design.onlyWarns && view === "districts")) chooseView(view); else showOverview();
}

const chosen = select => (select.value === "" ? -1 : +select.value);
$("source").addEventListener("change", () => chooseSource(chosen($("source"))));
$("alarm").addEventListener("change", () => chooseAlarm(chosen($("alarm"))));
$("time").addEventListener("input", () => { stop(); if (race) showRace(); });
$("search").addEventListener("input", () => search(false));
$("search").addEventListener("keydown", event => event.key === "Enter" && search(true));
$("views").addEventListener("click", ({ target }) => target.value && chooseView(target.value));
$("play").addEventListener("click", play);
wireZoom(map);
for (const point of document.querySelectorAll("[data-point]")) {
  point.addEventListener("click", () => chooseDesign(+point.dataset.point));
  point.addEventListener("keydown", event => event.key === "Enter" && chooseDesign(+point.dataset.point));
}
document.addEventListener("click", ({ target }) => {
  const { pick, id } = target.dataset ?? {};
  if (target.hash === "#notes") document.querySelector("[data-design]:not([hidden]) .notes").scrollIntoView();
  if (pick === "point") chooseDesign(id - 1);
  else if (pick) {
    if (pick === "source") chooseSource(nodeOf.get(id));
    else if (pick === "alarm") chooseAlarm(nodeOf.get(id));
    else locate(pick === "link" ? { link: linkOf.get(id) } : { node: nodeOf.get(id) });
    $("explore").scrollIntoView();
  }
});
chooseDesign(data.shown);
