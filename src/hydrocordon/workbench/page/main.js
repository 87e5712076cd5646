// Starting the page, and going from step to step. The step is in the address, so a reload stays there.

import { showComparison } from "./compare_view.js";
import { showDesign } from "./design_view.js";
import { $, make } from "./dom.js";
import { showIncident } from "./incident_view.js";
import { setUpLasso } from "./lasso.js";
import { showModel } from "./model_view.js";
import { run, watchRun } from "./running.js";
import { setUpSearch } from "./search.js";
import { acting, ask, explainReload } from "./server.js";
import { setUpStage, stage } from "./stage.js";
import { change, refreshMarks, state } from "./state.js";
import { showStudy, studyLayers } from "./study_view.js";
import { showWhatIf } from "./what_if_view.js";

const STEPS = { model: showModel, study: showStudy, design: showDesign, "what-if": showWhatIf, compare: showComparison, incident: showIncident };

function currentStep() {
  const asked = location.hash.slice(1);
  return state.overview.model && Object.hasOwn(STEPS, asked) ? asked : "model";
}

// Each visit gets a panel of its own, so that a late answer for an earlier step goes nowhere.
const showStep = acting(async () => {
  const step = currentStep();
  const panel = make("div");
  for (const button of $("steps").children) {
    button.disabled = !state.overview.model && button.value !== "model";
    button.ariaCurrent = button.value === step ? "step" : null;
  }
  Object.assign(stage, { onSelect: () => {}, describe: null });
  run.onProgress = () => {};
  $("second").hidden = true;
  $("panel").className = step === "compare" ? "wide" : "";
  $("panel").replaceChildren(panel);
  await change("overview");  // which also finds out whether the page is out of date
  if (panel.isConnected) await STEPS[step](panel);
});

const start = acting(async () => {
  await change("overview");
  $("steps").onclick = ({ target }) => {
    if (target.value) location.hash = target.value;
  };
  if (state.overview.model) {
    document.title = `${state.overview.model}: hydrocordon`;
    $("model-name").textContent = state.overview.model;
    setUpStage(await ask("model"));
    setUpLasso();
    setUpSearch();
    await refreshMarks();
    studyLayers();
    await watchRun();
  }
  run.onChange = () => ["design", "compare"].includes(currentStep()) && showStep();
  addEventListener("hashchange", showStep);
  addEventListener("focus", () => change("overview").catch(() => {}));
  await showStep();
});

start().then(explainReload);
