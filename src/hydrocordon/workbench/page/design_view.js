// Running the study, and one result with its verdict and its files.

import { button, choice, faultList, fill, folded, heading, make, note, notes, points, row, savedFile } from "./dom.js";
import { run, startRun } from "./running.js";
import { acting } from "./server.js";
import { atLinks, atNodes, draw } from "./stage.js";
import { change, designOf, state } from "./state.js";
import { studyLayers } from "./study_view.js";

export function deviceLayers({ sensors, valves }) {
  return [atLinks("valve", valves, { named: true }), atNodes("sensor", sensors, { named: true })];
}

export function designParts(design) {
  const critical = studyLayers().filter(layer => layer.symbol === "critical");
  const others = [atNodes("unavoidable", design.unavoidable), atNodes("source", design.sources), ...critical];
  return { area: design.area, layers: [...others, ...deviceLayers(design)] };
}

// The list from which the design to look at is chosen.
export function resultChoice(then) {
  const { designs, chosen } = state.overview;
  return choice("result", "Result", designs, chosen, acting(async name => {
    await change("choose", { name });
    await then();
  }));
}

function fileLinks(name) {
  const [folder, file] = name.split("/");
  const cards = file.replace("design", "cards").replace(".json", ".html");
  const files = { [cards]: "Cards to print", "board.html": "Page for the board", "report.html": "Full report" };
  const links = Object.entries(files).flatMap(([each, text]) => [savedFile(`${folder}/${each}`, text), " \u00b7 "]);
  const place = state.overview.study.replace(/study\.toml$/, folder);
  return [make("p", {}, links.slice(0, -1)), note(`All files, with the tables and GIS layers, are saved in ${place}.`)];
}

function verdict(design, name) {
  const tile = ([value, label, warns]) => make("li", { className: warns ? "warn" : "" }, make("b", {}, value), ` ${label}`);
  const [[worst, risks], [assumed, terms]] = design.sections;
  return [
    make("h2", { id: "headline", className: design.isSound ? "" : "bad" }, design.headline),
    ...fileLinks(name),
    make("ul", { className: "figures" }, design.tiles.map(tile)),
    points(design.answer),
    design.hasDevices && row("", button("Replay it in EPANET", acting(() => startRun("replay", { name })))),
    risks.length > 0 && make("h3", {}, worst),
    points(risks),
    folded(assumed, points(terms)),
    notes(design.notices),
  ];
}

export async function showDesign(panel) {
  const { chosen, command, isOutdated } = state.overview;
  const start = button(command === "frontier" ? "Plan the phases" : "Run the design", acting(() => startRun("run")), { className: "main" });
  const top = [row("", start, chosen && resultChoice(() => showDesign(panel))), run.part];
  if (state.faults.length) top.push(faultList(state.faults));
  let shownBest = null;
  run.onProgress = () => {
    const best = JSON.stringify(run.now.best);
    if (run.now.best && best !== shownBest) draw({ layers: [...studyLayers(), ...deviceLayers(run.now.best)] });
    shownBest = best;
  };
  draw({ layers: studyLayers() });
  // An earlier verdict must not stand beside the devices of a search.
  if (run.now?.isRunning) return fill(panel, run.part);
  fill(panel, ...top, !chosen && [heading("No result yet"), note("Without a budget, this finds the cheapest devices that seal in every event.")]);
  if (!chosen) return;
  if (isOutdated) top.push(make("p", { className: "unchecked" }, "This result is of another study than the present one. Run it to see the changes."));
  const design = await designOf(chosen);
  if (!panel.isConnected || run.now?.isRunning) return;
  fill(panel, ...top, ...verdict(design, chosen));
  draw(designParts(design));
}
