// Requests to the server, and showing that one is under way or was refused.

import { $, button, faultList } from "./dom.js";

const GONE = "The workbench does not answer. Start hydrocordon serve again, and open its new address. Your work is saved.";
const REVISION = "Workbench-Revision";
const RELOADED = "The model or the study was changed elsewhere, so this page was loaded again. If you had just changed something, do that once more.";
let revision = null;  // of all that the server has told this page
let waiting = 0;
let lastRequest = Promise.resolve();

export class Refusal extends Error {
  constructor(faults) {
    super(faults.join("\n"));
    this.faults = faults;
  }
}

// It never answers, so that nothing more is done with what is out of date.
function beginAfresh() {
  sessionStorage.wasOutOfDate = "yes";
  location.reload();
  return new Promise(() => {});
}

export function explainReload() {
  const shown = $("faults").hidden ? [] : [$("faults").firstChild.textContent];
  if (sessionStorage.wasOutOfDate) showFaults([RELOADED, ...shown]);
  sessionStorage.removeItem("wasOutOfDate");
}

function showFaults(faults) {
  $("faults").replaceChildren(faultList(faults), button("Close", () => { $("faults").hidden = true; }));
  $("faults").hidden = false;
}

async function send(path, options) {
  const response = await fetch(path, options).catch(() => { throw new Refusal([GONE]); });
  if (response.status === 409) return beginAfresh();
  revision = response.headers.get(REVISION) ?? revision;
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer.faults);
  return answer;
}

export const progress = () => send("progress");
export const stop = () => send("stop", { method: "POST" });

// Requests go one after another, so that a run never overtakes the change that was made just before it.
function inTurn(path, body) {
  waiting += 1;
  if (waiting === 1) showBusy();
  const post = () => send(path, { method: "POST", body, headers: revision ? { [REVISION]: revision } : {} });
  const request = lastRequest.then(post).finally(() => {
    waiting -= 1;
    if (!waiting) $("busy").textContent = "";
  });
  lastRequest = request.catch(() => {});
  return request;
}

async function showBusy() {
  await new Promise(resolve => setTimeout(resolve, 400));
  if (!waiting) return;
  const { assistant } = await progress().catch(() => ({}));
  if (!waiting) return;
  const share = assistant?.total ? `: ${Math.round(100 * assistant.done / assistant.total)}%` : " ...";
  $("busy").textContent = (assistant?.stage ?? "Working") + share;
  showBusy();
}

export const ask = (action, terms = {}) => inTurn(`do/${action}`, JSON.stringify(terms));

// Copy a file into the study's folder, and return its name there.
export async function upload(file) {
  return (await inTurn(`upload?name=${encodeURIComponent(file.name)}`, file)).name;
}

// Wrap what a control does, so that a refusal is shown at the top of the page.
export function acting(work) {
  return async (...terms) => {
    $("faults").hidden = true;
    try {
      await work(...terms);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      showFaults(error.faults);
    }
  };
}
