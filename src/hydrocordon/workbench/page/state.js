// What the page knows. The server keeps all of it, so a reload only asks again.

import { ask, Refusal } from "./server.js";

export const state = {
  overview: null,
  marks: null,  // of the study, as it last made sense
  faults: [],  // what is wrong with it now
};
const designs = new Map();

// Make a change, and take in the overview that follows it.
export async function change(action, terms) {
  state.overview = await ask(action, terms);
}

export async function refreshMarks() {
  try {
    state.marks = await ask("marks");
    state.faults = [];
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    state.faults = error.faults;
  }
}

// The verdict and devices of a saved design.
export async function designOf(name) {
  if (!designs.has(name)) designs.set(name, await ask("design", { name }));
  return designs.get(name);
}

export function forgetDesigns() {
  designs.clear();
}
