// Selecting all that lies inside an outline that is drawn on the map.

import { $ } from "./dom.js";
import { select, stage } from "./stage.js";

export function setUpLasso() {
  const canvas = $("map");
  const shape = $("outline").firstElementChild;
  let isOn = false;
  let outline = null;

  function turn(on) {
    isOn = on;
    $("lasso").ariaPressed = on;
    canvas.classList.toggle("lassoing", on);
  }

  // Listening on the canvas's parent, and first, keeps the map from panning meanwhile.
  function listen(type, handle) {
    canvas.parentElement.addEventListener(type, event => {
      if (!isOn || event.target !== canvas) return;
      event.stopPropagation();
      handle([event.offsetX, event.offsetY], event);
    }, true);
  }

  $("lasso").onclick = () => turn(!isOn);
  listen("pointerdown", (point, event) => {
    canvas.setPointerCapture(event.pointerId);
    outline = [point];
  });
  listen("pointermove", point => {
    outline?.push(point);
    shape.setAttribute("points", outline?.join(" ") ?? "");
  });
  listen("pointerup", (_, event) => {
    if (outline) select(stage.map.within(outline), event.shiftKey);
    outline = null;
    shape.setAttribute("points", "");
    turn(false);
  });
}
