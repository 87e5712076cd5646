// Watching one event spread, raise its alarm and be sealed in.

import { button, fill, make, row } from "./dom.js";
import { atLinks, atNodes, draw, stage } from "./stage.js";

const PLAY_MS = 6000;

const span = time => (time < 7200 ? `${Math.round(time / 60)} min` : `${(time / 3600).toFixed(1)} h`);

// `layers` are the devices, which stay on the map.
export function showSpread(part, event, layers) {
  const front = new Front(stage.map, new Map(event.nodes.map((node, at) => [node, event.arrival[at]])));
  const slider = make("input", { type: "range", id: "event-time", max: Math.ceil(event.end), ariaLabel: "Time since the start" });
  const clock = make("output");
  const shut = event.shut ?? Infinity;
  const inside = new Set(event.area);
  let playing = 0;

  function show(sameBase) {
    const now = +slider.value;
    clock.textContent = span(now);
    const happened = [
      atNodes("source", event.nodes.slice(0, 1), { named: true }),
      atNodes("alarm", now >= (event.alarm ?? Infinity) ? event.sensors : []),
      atLinks("shut", now >= shut ? event.valves : []),
    ];
    const lines = front.lines(now, event.holds ? shut : Infinity, event.valves, inside);
    draw({ area: event.area, layers: [...layers, ...happened], lines }, sameBase);
  }

  function play() {
    const began = performance.now();
    const frame = () => {
      const share = Math.min((performance.now() - began) / PLAY_MS, 1);
      if (!slider.isConnected) return;
      slider.value = share * event.end;
      show(true);
      if (share < 1) playing = requestAnimationFrame(frame);
    };
    cancelAnimationFrame(playing);
    frame();
  }

  slider.value = Math.ceil(event.end);
  slider.oninput = () => {
    cancelAnimationFrame(playing);
    show(true);
  };
  fill(part, row("", button("Play", play), slider, clock), make("p", { id: "story" }, event.story));
  show(false);
}
