// Finding a node or a link by its id or its name, which is also how the keyboard selects.

import { $ } from "./dom.js";
import { nameOf, select, stage, zoomToSelection } from "./stage.js";

const MOST_MATCHES = 20;

// Exact ids first, and then all whose name holds the text.
function matches(text) {
  const { nodeIds, linkIds } = stage.map.data;
  const wanted = text.trim().toLowerCase();
  const everything = [...nodeIds.map((id, node) => ({ id, node })), ...linkIds.map((id, link) => ({ id, link }))];
  const exact = everything.filter(thing => thing.id === text.trim() || nameOf(thing).toLowerCase() === wanted);
  const partial = everything.filter(thing => !exact.includes(thing) && nameOf(thing).toLowerCase().includes(wanted));
  return wanted ? [...exact, ...partial] : [];
}

export function setUpSearch() {
  const box = $("search");
  box.oninput = () => {
    $("matches").replaceChildren(...matches(box.value).slice(0, MOST_MATCHES).map(thing => new Option(nameOf(thing))));
  };
  box.onkeydown = event => {
    if (event.key !== "Enter") return;
    const [found] = matches(box.value);
    if (!found) {
      $("selection").textContent = `Nothing is called ${box.value}.`;
      return;
    }
    select(found.link === undefined ? { nodes: [found.node] } : { links: [found.link] }, event.shiftKey);
    zoomToSelection();
    box.select();
  };
}
