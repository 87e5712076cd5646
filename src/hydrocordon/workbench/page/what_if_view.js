// Asking "what if": other devices, a stuck valve, and any event.

import { deviceLayers, resultChoice } from "./design_view.js";
import { button, fill, heading, make, note, points, row } from "./dom.js";
import { startRun } from "./running.js";
import { acting, ask } from "./server.js";
import { showSpread } from "./spread_view.js";
import { atLinks, atNodes, draw, selectedIds, stage } from "./stage.js";
import { change, designOf, refreshMarks, state } from "./state.js";

const UNCHECKED = "Changed, and not checked. These are quick estimates from a sample of starts, with no promise.";
const AS_DESIGNED = "As designed. These are quick estimates, to compare changes with. The verdict is under Design.";

const adding = (list, ids) => [...new Set([...list, ...ids])];
const without = (list, ids) => list.filter(id => !ids.includes(id));

class WhatIf {
  constructor(name, design) {
    this.name = name;
    this.designed = { sensors: design.sensors, valves: design.valves, stuck: [] };
    this.trial = state.overview.trial ?? this.designed;
    this.moving = null;  // the device that waits for its new place
    this.buttons = make("div");
    this.answer = make("div", { id: "estimate", role: "status" });
    this.event = make("div");
    this.start = make("input", { type: "text", id: "event-start", value: "0:00", ariaLabel: "Start, as a model time" });
    this.watchButton = button("Watch it spread", acting(() => this.watch()));
  }

  get layers() {
    return [...deviceLayers(this.trial), atLinks("stuck", this.trial.stuck)];
  }

  async try(changes) {
    const trial = { ...this.trial, ...changes };
    this.trial = { ...trial, stuck: trial.stuck.filter(valve => trial.valves.includes(valve)) };
    this.showButtons();
    const asked = this.trial;
    const answer = await ask("what-if", { design: this.name, trial: asked });
    state.overview.trial = answer.isChanged ? asked : null;
    if (asked === this.trial && this.answer.isConnected) this.showAnswer(answer);
  }

  showAnswer(answer) {
    const differs = kind => this.trial[kind].length !== this.designed[kind].length || without(this.trial[kind], this.designed[kind]).length > 0;
    const check = button("Check these devices", acting(() => startRun("check", { name: this.name })), { className: "main" });
    const undo = button("Back to the design", acting(() => this.try(this.designed)));
    const isStuck = this.trial.stuck.length > 0;
    fill(
      this.answer,
      make("p", { className: answer.isChanged ? "unchecked" : "small" }, answer.isChanged ? UNCHECKED : AS_DESIGNED),
      points(answer.points),
      answer.isChanged && row("", (differs("sensors") || differs("valves")) && check, undo),
      isStuck && note("A check takes every valve to work. Its verdict says what the worst stuck one exposes."),
    );
    fill(this.event);
    const crowd = { room: 40, isBackground: true };
    const consumers = [atNodes("warn", answer.exposed, crowd), atNodes("better", answer.better, crowd), atNodes("exposed", answer.worse, crowd)];
    draw({ layers: [...consumers, ...this.layers] });
  }

  onSelect() {
    const { nodes, links } = selectedIds();
    const moving = this.moving;
    const places = moving?.kind === "sensors" ? nodes : links;
    if (!moving || places.length !== 1) return this.showButtons();
    this.moving = null;
    acting(() => this.try({ [moving.kind]: adding(without(this.trial[moving.kind], [moving.id]), places) }))();
  }

  showButtons() {
    const { nodes, links } = selectedIds();
    const { valves, stuck } = this.trial;
    const chosenValves = links.filter(id => valves.includes(id));
    const allStuck = chosenValves.length > 0 && chosenValves.every(id => stuck.includes(id));
    const toggle = acting(() => this.try({ stuck: (allStuck ? without : adding)(stuck, chosenValves) }));
    const stick = button("Stuck", toggle, { id: "stick", ariaPressed: allStuck, disabled: !chosenValves.length });
    const again = button("Design the rest again", acting(() => startRun("run")));
    this.watchButton.disabled = nodes.length !== 1;
    fill(
      this.buttons,
      row("Sensor", ...this.deviceButtons("sensors", nodes)),
      row("Valve", ...this.deviceButtons("valves", links), stick),
      this.moving && make("p", { className: "unchecked" }, `Now select the ${this.moving.kind === "sensors" ? "node" : "link"} to which ${this.moving.id} moves.`),
      row("", again, make("span", { className: "small" }, `with ${state.marks?.sites.filter(site => site.status === "required").length ?? 0} kept`)),
    );
  }

  deviceButtons(kind, selected) {
    const devices = this.trial[kind];
    const present = selected.filter(id => devices.includes(id));
    const noun = kind.slice(0, -1);
    const actions = {
      Add: [selected.length > present.length, () => this.try({ [kind]: adding(devices, selected) })],
      Remove: [present.length > 0, () => this.try({ [kind]: without(devices, selected) })],
      Move: [present.length === 1, () => this.beginMove(kind, present[0])],
      Keep: [present.length > 0, () => this.keep(noun, present)],
    };
    return Object.entries(actions).map(([text, [isPossible, act]]) => {
      const id = `${text.toLowerCase()}-${noun}`;
      return button(text, acting(act), { id, disabled: !isPossible, ariaLabel: `${text} ${noun}` });
    });
  }

  beginMove(kind, id) {
    this.moving = { kind, id };
    this.showButtons();
  }

  // A device that exists already is in every design, and must stay free.
  async keep(kind, ids) {
    const existing = (state.marks?.sites ?? []).filter(site => site.type === kind && site.status === "existing");
    await change("mark-sites", { kind, ids: without(ids, existing.map(site => site.id)), status: "required" });
    await refreshMarks();
    this.showButtons();
  }

  async watch() {
    const [node] = selectedIds().nodes;
    const event = await ask("spread", { design: this.name, trial: this.trial, node, start: this.start.value });
    if (this.event.isConnected) showSpread(this.event, event, this.layers);
  }
}

export async function showWhatIf(panel) {
  const { chosen } = state.overview;
  draw({});
  if (!chosen) return fill(panel, heading("What if"), make("p", {}, make("a", { href: "#design" }, "Run a design"), " first."));
  const choosing = row("", resultChoice(() => showWhatIf(panel)));
  fill(panel, choosing);
  const view = new WhatIf(chosen, await designOf(chosen));
  if (!panel.isConnected) return;
  stage.onSelect = () => view.onSelect();
  fill(
    panel,
    choosing,
    heading("Change what is selected"),
    view.buttons,
    view.answer,
    heading("An event at the selected node"),
    row("Starting at", view.start, view.watchButton),
    view.event,
  );
  await view.try({});
}
