// A long run: starting it, its progress, and Stop.

import { button, faultList, fill, folded, make, note, row } from "./dom.js";
import { acting, progress, stop } from "./server.js";
import { change, forgetDesigns } from "./state.js";

const POLL_MS = 300;

export const run = {
  now: null,  // as the server last told of it
  part: make("div", { id: "run" }),
  onProgress: () => {},
  onChange: () => {},
};
let isWatching = false;

export async function startRun(action, terms) {
  await change(action, terms);
  run.now = { isRunning: true };  // so that even a run that is over at once is seen to end
  await watchRun();
  if (location.hash === "#design") run.onChange();
  else location.hash = "design";
}

// Look once, and go on looking for as long as a run lasts.
export async function watchRun() {
  const wasRunning = run.now?.isRunning;
  run.now = (await progress()).run;
  showRun();
  if (run.now?.isRunning) {
    run.onProgress();
    if (isWatching) return;
    isWatching = true;
    setTimeout(() => {
      isWatching = false;
      watchRun().catch(() => {});
    }, POLL_MS);
  } else if (wasRunning) {
    forgetDesigns();
    await change("overview");
    run.onChange();
  }
}

// These stay in place while their text changes, so that a click or the focus is never lost.
const stageText = make("p");
const bar = make("progress", { ariaLabel: "Progress" });
const stopButton = button("Stop, and keep the best", acting(stop), { id: "stop" });
const bestText = note("");

function showRun() {
  const { now, part } = run;
  if (now?.isRunning) return showProgress(now);
  if (now?.failed) return fill(part, faultList(now.messages));
  const wasLost = now?.messages.includes("Interrupted.");
  fill(part, wasLost && folded("The run was stopped before it had a result.", note("Start it again when you are ready.")));
}

function showProgress({ title, progress: { stage, done, total }, best, isStopping }) {
  if (!bar.isConnected || !run.part.contains(bar)) fill(run.part, stageText, bar, row("", stopButton), bestText);
  stageText.textContent = `${title}. ${stage}.`;
  if (total) Object.assign(bar, { max: total, value: done });
  else bar.removeAttribute("value");
  stopButton.textContent = isStopping ? "Checking what was found. Stop that too" : "Stop, and keep the best";
  bestText.textContent = best ? "The map shows the best devices so far. They are not checked yet." : "";
}
