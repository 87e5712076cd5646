// Requests to the server, and showing that one is under way or was refused.

import { $, button, faultList } from "./dom.js";

const GONE = "The workbench does not answer. Start hydrocordon serve again, and open its new address. Your work is saved.";
let waiting = 0;
let lastRequest = Promise.resolve();

export class Refusal extends Error {
  constructor(faults) {
    super(faults.join("\n"));
    this.faults = faults;
  }
}

async function send(path, options) {
  const response = await fetch(path, options).catch(() => { throw new Refusal([GONE]); });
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
  const request = lastRequest.then(() => send(path, { method: "POST", body })).finally(() => {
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
      $("faults").replaceChildren(faultList(error.faults), button("Close", () => { $("faults").hidden = true; }));
      $("faults").hidden = false;
    }
  };
}
