// Opening a model, a study or the demo, and the model's check-up.

import { button, bullets, field, fill, heading, make, note, notes, points, row } from "./dom.js";
import { acting, ask, upload } from "./server.js";
import { draw, select, zoomToSelection } from "./stage.js";
import { state } from "./state.js";
import { studyLayers } from "./study_view.js";

let checkup = null;

// Another model needs another map, so the page begins afresh.
const open = acting(async (action, terms) => {
  await ask(action, terms);
  location.hash = "model";
  location.reload();
});

function opening() {
  const picker = make("input", { type: "file", accept: ".inp" });
  picker.onchange = acting(async () => open("open", { name: await upload(picker.files[0]) }));
  const { models, folder } = state.overview;
  return [
    heading(state.overview.model ? "Open another" : "Open a model"),
    models.length > 0 && make("ul", {}, models.map(name => make("li", {}, button(name, () => open("open", { name }), { className: "link" })))),
    field("model-file", "An EPANET model", picker, `A copy goes into ${folder}, where all is saved.`),
    row("", button("Open the demo's town", () => open("demo"))),
  ];
}

function finding(found) {
  const show = () => {
    select(found);
    zoomToSelection();
  };
  const hasPlaces = (found.nodes ?? found.links).length > 0;
  return make("span", {}, `${found.text} `, hasPlaces && button("Show them", show, { className: "link" }));
}

export async function showModel(panel) {
  fill(panel, opening());
  if (!state.overview.model) return;
  draw({ layers: studyLayers() });
  checkup ??= await ask("checkup");
  fill(
    panel,
    heading(`Check-up of ${state.overview.model}`),
    checkup.findings.length ? bullets(checkup.findings.map(finding)) : make("p", {}, "Nothing looks wrong."),
    points(checkup.read),
    notes(checkup.notices),
    note("Compare these with what you expect. A design is only as good as the model."),
    make("p", {}, make("a", { href: "#study" }, "Next: set up the study")),
    ...opening(),
  );
}
