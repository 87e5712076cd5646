// During an incident: entering readings, and what follows from them.

import { $, button, choice, count, field, fill, folded, heading, make, notes, points, row, savedFile } from "./dom.js";
import { acting, ask, upload } from "./server.js";
import { draw, keepSelectionOnTop, selectedIds, stage } from "./stage.js";
import { change, state } from "./state.js";

const VIEWS = { act: "What to do", suspects: "Suspects", plume: "The plume" };
const TERMS = [
  ["model_start", "Model start", "", "For dates or clock times: when the model's time 0 was, such as 2026-03-14."],
  ["now", "Now", "the last reading", ""],
  ["crew_time", "Crew time", "1h", "Until a sample is taken or a valve is shut."],
  ["stuck", "Stuck valves", "none", ""],
];

class IncidentView {
  constructor() {
    this.entered = state.overview.incident;
    this.list = make("div");
    this.answer = make("div", { id: "incident" });
    this.time = make("input", { type: "text", id: "reading-time", placeholder: "8:15", ariaLabel: "Time of the reading" });
    this.node = make("input", { type: "text", id: "reading-id", placeholder: "Node", ariaLabel: "Node of the reading" });
  }

  // Keep a change, and work the incident out again. An answer to other readings is never left standing.
  async update(changes) {
    this.entered = { ...this.entered, ...changes };
    this.showReadings();
    fill(this.answer);
    stage.describe = null;
    draw({});
    await change("readings", this.entered);
    const asked = this.entered;
    const mayBePositive = asked.log || asked.readings.some(([, , result]) => result === "positive");
    if (!mayBePositive) return;
    const incident = await ask("incident");
    if (asked === this.entered && this.answer.isConnected) this.showAnswer(incident);
  }

  showReadings() {
    const { readings, log } = this.entered;
    const line = (reading, at) => {
      const remove = acting(() => this.update({ readings: readings.filter((_, other) => other !== at) }));
      return make("li", {}, `${reading.join(", ")} `, button("Remove", remove, { className: "link", ariaLabel: `Remove ${reading.join(", ")}` }));
    };
    const drop = button("Remove", acting(() => this.update({ log: "" })), { className: "link", ariaLabel: "Remove the log" });
    const typed = folded(`${count(readings.length, "reading")} entered`, make("ul", {}, readings.map(line)));
    typed.open = readings.length <= 8;
    fill(this.list, log && make("p", {}, `The readings in ${log}. `, drop), readings.length > 0 && typed);
  }

  entry() {
    const add = result => acting(() => this.update({ readings: [...this.entered.readings, [this.time.value, this.node.value.trim(), result]] }));
    return row("", this.time, this.node, button("Positive", add("positive")), button("Negative", add("negative")));
  }

  terms() {
    const picker = make("input", { type: "file" });
    picker.onchange = acting(async () => this.update({ log: await upload(picker.files[0]) }));
    const fields = TERMS.map(([name, label, placeholder, help]) => {
      const box = make("input", { type: "text", value: this.entered[name], placeholder });
      box.onchange = acting(() => this.update({ [name]: box.value }));
      return field(`incident-${name}`, label, box, help);
    });
    return folded("Load a log, and other terms", field("incident-log", "A log", picker, "A table of time, id and result."), ...fields);
  }

  installed() {
    const { designs } = state.overview;
    const list = choice("", "Installed", [["", "No design"], ...designs], this.entered.design, acting(design => this.update({ design })));
    return designs.length > 0 && field("incident-design", "Installed", list);
  }

  showAnswer(incident) {
    const shown = new IncidentMap(stage.map, incident.map);
    const slider = make("input", { type: "range", id: "plume-time", max: incident.map.times.length - 1, ariaLabel: "Reached by" });
    const clock = make("output");
    const views = choice("incident-view", "What the map shows", Object.entries(VIEWS), "act", () => show());
    const show = () => {
      $("legend").replaceChildren(...shown.show(views.value, +slider.value));
      keepSelectionOnTop();
      slider.hidden = clock.hidden = views.value !== "plume";
      clock.textContent = incident.map.timeLabels[+slider.value];
    };
    slider.value = incident.map.now;
    slider.oninput = show;
    stage.describe = thing => shown.describe(thing);
    fill(
      this.answer,
      make("h2", { className: incident.isSound ? "" : "bad" }, incident.headline),
      row("", views, slider, clock),
      points(incident.points),
      make("p", {}, savedFile("incident/incident.html", "The page, with the lists"), ". Its tables and GIS layers are saved beside it."),
      folded("What was assumed", points(incident.assumed)),
      notes(incident.notices),
    );
    show();
    shown.fit();
  }
}

export async function showIncident(panel) {
  const view = new IncidentView();
  stage.onSelect = () => {
    const { nodes } = selectedIds();
    if (nodes.length === 1) [view.node.value] = nodes;
  };
  fill(panel, heading("Readings"), view.entry(), view.list, view.installed(), view.terms(), view.answer);
  await view.update({});
}
