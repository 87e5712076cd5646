// Setting up the study: marks on the map, and the form.

import { button, count, faultList, fill, heading, make, note, notes, row, savedFile } from "./dom.js";
import { optionForm, updateForm } from "./form.js";
import { acting } from "./server.js";
import { atLinks, atNodes, draw, selectedIds, stage } from "./stage.js";
import { change, refreshMarks, state } from "./state.js";

const marking = make("div");
const summary = make("div", { id: "study-summary", role: "status" });

// The names and marks that the study gives the map.
export function studyLayers() {
  const { marks } = state;
  if (!marks) return [];
  Object.assign(stage.map.data, { nodeLabels: marks.nodeLabels, linkLabels: marks.linkLabels, consumer: marks.consumer });
  const sites = (type, status) => marks.sites.filter(site => site.type === type && site.status === status).map(site => site.id);
  return [
    atLinks("hand", marks.handValves),
    atNodes("forbidden", sites("sensor", "forbidden")),
    atLinks("forbidden", sites("valve", "forbidden")),
    atNodes("owned", sites("sensor", "existing")),
    atLinks("ownedValve", sites("valve", "existing")),
    atNodes("sensor", sites("sensor", "required")),
    atLinks("valve", sites("valve", "required")),
    atNodes("source", marks.sources, { named: true }),
    atNodes("critical", marks.critical, { named: true }),
  ];
}

const changeStudy = acting(async (action, terms) => {
  await change(action, terms);
  await refreshMarks();
  if (!summary.isConnected) return;
  updateForm(state.overview.fields);
  showMarks();
});

function showMarks() {
  draw({ layers: studyLayers() });
  if (state.faults.length) return fill(summary, faultList(state.faults));
  const { sources, critical, sites, notices } = state.marks;
  const marked = sites.filter(site => site.status).length;
  const text = `${count(sources.length, "entry point")}, ${count(critical.length, "critical customer")} and ${count(marked, "marked site")}.`;
  fill(summary, make("p", {}, `${text} `, make("a", { href: "#design" }, "Next: design")), notes(notices));
}

function showButtons() {
  const { nodes, links } = selectedIds();
  const markNodes = (option, title) => row(
    title,
    ...[["Mark", true], ["Unmark", false]].map(([text, wanted]) => button(
      text,
      () => changeStudy("mark-nodes", { option, ids: nodes, wanted }),
      { id: `${option}-${wanted}`, disabled: !nodes.length, ariaLabel: `${text} ${title.toLowerCase()}` },
    )),
  );
  const markSites = (kind, title, ids, statuses) => row(
    title,
    ...Object.entries(statuses).map(([text, status]) => button(
      text,
      () => changeStudy("mark-sites", { kind, ids, status }),
      { id: `${kind}-${status}`, disabled: !ids.length, ariaLabel: `${title}: ${text.toLowerCase()}` },
    )),
  );
  const statuses = { Exists: "existing", Keep: "required", Forbid: "forbidden" };
  fill(
    marking,
    markNodes("vulnerable", "Entry point"),
    markNodes("critical", "Critical"),
    markSites("sensor", "Sensor site", nodes, { ...statuses, Clear: null }),
    markSites("valve", "Valve site", links, { ...statuses, Hand: "manual", Clear: null }),
  );
}

export function showStudy(panel) {
  stage.onSelect = showButtons;
  fill(
    panel,
    heading("Mark what is selected"),
    marking,
    summary,
    heading("Options"),
    ...optionForm(state.overview.fields, (name, text) => changeStudy("option", { name, text })),
    note("Every change is saved. The command line can run the same study:"),
    make("p", {}, make("code", {}, `hydrocordon ${state.overview.command} "${state.overview.study}"`), " ", savedFile("study.toml", "Download")),
  );
  showButtons();
  showMarks();
}
