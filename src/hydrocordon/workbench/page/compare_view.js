// Two results side by side, on two maps that move together.

import { designParts } from "./design_view.js";
import { $, choice, fill, heading, make } from "./dom.js";
import { acting } from "./server.js";
import { draw, sceneOf, stage } from "./stage.js";
import { designOf, state } from "./state.js";

let secondMap = null;
let sides = [];

function setUpSecondMap() {
  secondMap = new NetworkMap($("second-map"), stage.map.data, () => {}, () => {});
  for (const [one, other] of [[stage.map, secondMap], [secondMap, stage.map]]) {
    one.onMove = view => {
      if (!$("second").hidden && other.view && other.view !== view) other.move(view);
    };
  }
}

// All that a verdict says, by topic.
function byTopic(design, other) {
  const only = kind => design[kind].filter(id => !other[kind].includes(id)).join(", ") || "none";
  const said = new Map([["Result", design.headline], ["Sensors only here", only("sensors")], ["Valves only here", only("valves")]]);
  for (const [topic, text] of [...design.answer, ...design.sections.flatMap(([, told]) => told)]) {
    if (topic !== "Sensors at" && topic !== "Valves on") said.set(topic, `${said.get(topic) ?? ""} ${text}`);
  }
  return said;
}

function table(designs, choices) {
  const [left, right] = [byTopic(designs[0], designs[1]), byTopic(designs[1], designs[0])];
  const rows = [...new Set([...left.keys(), ...right.keys()])].map(topic => {
    const texts = [left.get(topic) ?? "", right.get(topic) ?? ""];
    const cells = texts[0] === texts[1] ? [make("td", { colSpan: 2 }, `Both: ${texts[0]}`)] : texts.map(text => make("td", {}, text));
    return make("tr", {}, make("th", { scope: "row" }, topic), cells);
  });
  const head = make("thead", {}, make("tr", {}, make("th"), choices.map(select => make("th", { scope: "col" }, select))));
  return make("table", { className: "sides" }, head, make("tbody", {}, rows));
}

export async function showComparison(panel) {
  const { designs } = state.overview;
  const names = designs.map(([name]) => name);
  draw({});
  if (names.length < 2) return fill(panel, heading("Compare"), make("p", {}, "This needs two results. Change the study and run it again, or check a \u201cwhat if\u201d."));
  if (sides.length !== 2 || sides.known !== names.length) sides = Object.assign(names.slice(-2), { known: names.length });
  const both = [await designOf(sides[0]), await designOf(sides[1])];
  if (!panel.isConnected) return;
  const choices = ["Left", "Right"].map((side, at) => choice(`side-${at}`, `${side} result`, designs, sides[at], acting(name => {
    sides[at] = name;
    return showComparison(panel);
  })));
  fill(panel, heading("Compare: the left map and the right"), table(both, choices));
  $("second").hidden = false;
  if (!secondMap) setUpSecondMap();
  stage.map.resize();
  secondMap.resize();
  draw(designParts(both[0]));
  secondMap.show(sceneOf(designParts(both[1])));
}
