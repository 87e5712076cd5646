// The map beside the panel: the report's own, with a selection on top of whatever a view draws.

import { $, count } from "./dom.js";

const LEGEND = {
  source: "Entry point", critical: "Critical customer", sensor: "Sensor", valve: "Valve", owned: "Existing sensor",
  ownedValve: "Existing valve", hand: "Hand valve", forbidden: "Forbidden site", cordon: "Sealed area", stuck: "Stuck valve",
  unavoidable: "Cannot be protected", warn: "Can be reached", exposed: "Worse off", better: "Better off", alarm: "Alarm",
  shut: "Valve shut", front: "Contaminant", averted: "Where it would have gone", consumer: "Consumer",
};
const EMPTY = { areas: [], marks: [], lines: [], overlay: [], labels: [] };
const MOST_ON_TOP = 300;  // symbols of one kind. More go into the picture that is only moved while the map pans
const MOST_LABELS = 60;

export const stage = {
  map: null,
  nodeOf: new Map(),
  linkOf: new Map(),
  selected: { nodes: [], links: [] },
  onSelect: () => {},
  describe: null,  // a view's own lines for a tip
};
let ownOverlay = [];
let ownLabels = [];

export function setUpStage(data) {
  $("stage").hidden = false;
  stage.nodeOf = new Map(data.nodeIds.map((id, node) => [id, node]));
  stage.linkOf = new Map(data.linkIds.map((id, link) => [id, link]));
  stage.map = new NetworkMap($("map"), data, showTip, pick);
  wireZoom(stage.map);
  $("deselect").onclick = () => select({});
  $("map").addEventListener("keydown", event => {
    const { map } = stage;
    if (event.key === "Enter") pick(map.nearest(map.width / 2, map.height / 2), 0, 0, event);
    if (event.key === "Escape") select({});
  });
  select({});
}

function showTip(thing, x, y) {
  placeTip($("tip"), stage.map, thing && (stage.describe?.(thing) ?? [nameOf(thing)]), x, y);
}

export function nameOf({ node, link }) {
  const { map } = stage;
  if (link !== undefined) return `${["Pipe", "Pump", "Control valve"][map.data.linkKind[link]]} ${map.linkLabel(link)}`;
  return `${["Junction", "Reservoir", "Tank"][map.data.nodeKind[node]]} ${map.nodeLabel(node)}`;
}

function pick(thing, _x, _y, event) {
  const picked = { nodes: thing?.node === undefined ? [] : [thing.node], links: thing?.link === undefined ? [] : [thing.link] };
  select(picked, event.shiftKey || event.ctrlKey || event.metaKey);
}

export function select({ nodes = [], links = [] }, adds = false) {
  const before = adds ? stage.selected : { nodes: [], links: [] };
  stage.selected = { nodes: [...new Set([...before.nodes, ...nodes])], links: [...new Set([...before.links, ...links])] };
  $("selection").textContent = selectionText();
  showSelection(true);
  stage.onSelect();
}

function selectionText() {
  const { nodes, links } = stage.selected;
  if (nodes.length + links.length === 0) return "Click, lasso or find to select. Shift adds.";
  if (nodes.length + links.length === 1) return `Selected: ${nameOf({ node: nodes[0], link: links[0] })}`;
  return `Selected: ${count(nodes.length, "node")} and ${count(links.length, "link")}`;
}

export function selectedIds() {
  const { nodeIds, linkIds } = stage.map.data;
  return { nodes: stage.selected.nodes.map(node => nodeIds[node]), links: stage.selected.links.map(link => linkIds[link]) };
}

export function zoomToSelection() {
  const { map, selected } = stage;
  map.fit([...selected.nodes.map(node => map.point(node)), ...selected.links.map(link => map.atLink(link).slice(0, 2))]);
}

function showSelection(sameBase) {
  const { map, selected } = stage;
  const places = [...selected.nodes.map(node => map.atNode(node)), ...selected.links.map(link => map.atLink(link))];
  map.show({ overlay: [...ownOverlay, { symbol: "selected", places, room: 40 }], labels: ownLabels }, sameBase);
}

// Symbols at nodes or on links, which are given as positions or as ids.
export function atNodes(symbol, nodes, more = {}) {
  return { symbol, places: nodes.map(node => stage.map.atNode(stage.nodeOf.get(node) ?? node)), ...more };
}

export function atLinks(symbol, links, more = {}) {
  return { symbol, places: links.map(link => stage.map.atLink(stage.linkOf.get(link) ?? link)), ...more };
}

// A scene for the map, from a sealed area, layers of symbols and lines. Layers that are `named` get labels.
export function sceneOf({ area = [], layers = [], lines = [] }) {
  const { map } = stage;
  const consumers = [...map.data.consumer.keys()].filter(node => map.data.consumer[node]);
  const shown = [atNodes("consumer", consumers, { isBackground: true }), ...layers].filter(layer => layer.places.length);
  const isCrowd = layer => layer.isBackground || layer.places.length > MOST_ON_TOP;
  const labels = shown.filter(layer => layer.named && layer.places.length <= MOST_LABELS).flatMap(layer => layer.places).map(place => {
    const { node, link } = place[3];
    return { place, text: link === undefined ? map.nodeLabel(node) : map.linkLabel(link), colour: INK };
  });
  const areas = area.length ? [{ name: "cordon", nodes: new Set(area) }] : [];
  return { areas, marks: shown.filter(isCrowd), overlay: shown.filter(layer => !isCrowd(layer)), lines, labels };
}

// Draw a view's scene. With `sameBase` only what lies on top has changed.
export function draw(parts, sameBase = false) {
  const scene = sceneOf(parts);
  const names = [...scene.areas, ...scene.lines.filter(line => line.paths.length)].map(each => each.name);
  const symbols = new Set([...names, ...[...scene.marks, ...scene.overlay].map(layer => layer.symbol)]);
  $("legend").replaceChildren(...Object.keys(LEGEND).filter(name => symbols.has(name)).map(name => legendEntry(name, LEGEND[name])));
  stage.map.scene = { ...EMPTY, ...scene };
  keepSelectionOnTop(sameBase);
}

// For a view that has drawn on the map itself.
export function keepSelectionOnTop(sameBase = true) {
  ownOverlay = stage.map.scene.overlay;
  ownLabels = stage.map.scene.labels;
  showSelection(sameBase);
}
