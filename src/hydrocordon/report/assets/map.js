"use strict";
// The map: a canvas that pans and zooms. It draws the scene that a page gives it, and knows no design.

// Okabe and Ito's colours, which stay apart under every common colour blindness.
const INK = "#17222b", RED = "#d55e00", BLUE = "#0072b2", AMBER = "#e69f00", PINK = "#b8508a", GREEN = "#009e73";

function polygon(pen, points, fill, stroke = "#fff", width = 1.2) {
  pen.beginPath();
  for (let at = 0; at < points.length; at += 2) pen.lineTo(points[at], points[at + 1]);
  pen.closePath();
  paint(pen, fill, stroke, width);
}

function disc(pen, radius, fill, stroke, width) {
  pen.beginPath();
  pen.arc(0, 0, radius, 0, 2 * Math.PI);
  paint(pen, fill, stroke, width);
}

function paint(pen, fill, stroke, width) {
  if (fill) { pen.fillStyle = fill; pen.fill(); }
  if (stroke) { pen.strokeStyle = stroke; pen.lineWidth = width; pen.stroke(); }
}

// Viridis, which runs from dark to light, so that its order survives colour blindness and a grey printer.
const SHORT_SCALE = [
  { symbol: "short0", before: 3600, colour: "#440154", label: "under 1 h" },
  { symbol: "short1", before: 4 * 3600, colour: "#31688e", label: "1\u20134 h" },
  { symbol: "short2", before: 12 * 3600, colour: "#35b779", label: "4\u201312 h" },
  { symbol: "short3", before: Infinity, colour: "#fde725", label: "12\u201324 h" },
];
// Magma, from light to dark. The limits are fixed, so that before, after and every design share one scale.
const RISK_SCALE = [
  { symbol: "risk0", below: 1, colour: "#fcf4b6", label: "under 1%" },
  { symbol: "risk1", below: 3, colour: "#febb81", label: "1\u20133%" },
  { symbol: "risk2", below: 10, colour: "#f8765c", label: "3\u201310%" },
  { symbol: "risk3", below: 25, colour: "#c03a76", label: "10\u201325%" },
  { symbol: "risk4", below: 50, colour: "#721f81", label: "25\u201350%" },
  { symbol: "risk5", below: Infinity, colour: "#1d1147", label: "50% or more" },
];
// Paul Tol's light colours, made for colour-blind readers and for dark marks on top.
const DISTRICT_COLOURS = ["#77aadd", "#ee8866", "#eedd88", "#44bb99", "#ffaabb", "#99ddff", "#aaaa00"];
const BOW_TIE = [-7, -5.5, 7, 5.5, 7, -5.5, -7, 5.5];
const SYMBOLS = {
  source: pen => polygon(pen, [0, -7, 6.3, 4.2, -6.3, 4.2], RED),
  sensor: pen => disc(pen, 9.5, null, BLUE, 2.6),
  alarm: pen => { disc(pen, 9.5, null, BLUE, 4); disc(pen, 15, null, BLUE, 1.5); },
  valve: pen => polygon(pen, BOW_TIE, "#fff", INK, 1.8),
  shut: pen => polygon(pen, BOW_TIE.map(value => 1.2 * value), INK),
  hand: pen => polygon(pen, BOW_TIE.map(value => 0.9 * value), "#55646f", "#fff", 0.8),
  fallback: pen => polygon(pen, BOW_TIE, AMBER, INK, 1.4),
  unavoidable: pen => polygon(pen, [0, -7.5, 6, 0, 0, 7.5, -6, 0], PINK),
  critical: pen => polygon(pen, [-3, -8, 3, -8, 3, -3, 8, -3, 8, 3, 3, 3, 3, 8, -3, 8, -3, 3, -8, 3, -8, -3, -3, -3], "#fff", INK, 1.8),
  exposed: pen => { polygon(pen, [-4, -4, 4, 4], null, RED, 2); polygon(pen, [4, -4, -4, 4], null, RED, 2); },
  cutOff: pen => polygon(pen, [-7, -7, 7, -7, 7, 7, -7, 7], "#fff", GREEN, 2),  // with room for a disc of the scale
  ...Object.fromEntries(SHORT_SCALE.map(({ symbol, colour }) => [symbol, pen => disc(pen, 5, colour, INK, 0.7)])),
  ...Object.fromEntries(RISK_SCALE.map(({ symbol, colour }) => [symbol, pen => disc(pen, 6, colour, "#55646f", 0.6)])),
  unsaved: pen => polygon(pen, [-4, -4, 4, -4, 4, 4, -4, 4], "#dfe5e9", "#7d8e9b", 0.8),
  district: pen => DISTRICT_COLOURS.slice(0, 3).forEach((colour, at) => { pen.fillStyle = colour; pen.fillRect(8 * at - 12, -6, 8, 12); }),
  warn: pen => disc(pen, 4, AMBER, INK, 0.6),
  positive: pen => disc(pen, 9.5, null, RED, 4),
  sample: pen => polygon(pen, [0, 0, -7, -17, 7, -17], GREEN),
  selected: pen => disc(pen, 13, "#0072b222", INK, 1.6),
  owned: pen => disc(pen, 9.5, null, GREEN, 2.6),
  ownedValve: pen => polygon(pen, BOW_TIE, GREEN, INK, 1),
  forbidden: pen => { disc(pen, 7, null, "#55646f", 1.8); polygon(pen, [-5, 5, 5, -5], null, "#55646f", 1.8); },
  stuck: pen => polygon(pen, BOW_TIE.map(value => 1.2 * value), RED, INK, 1),
  better: pen => disc(pen, 4, GREEN, INK, 0.6),
  consumer: pen => disc(pen, 2, "#6b7c88"),
  found: pen => { pen.setLineDash([4, 3]); disc(pen, 19, null, INK, 2); pen.setLineDash([]); },
};
const LINES = {
  pipe: { colour: "#9fadb8", width: 1 },
  main: { colour: "#7d8e9b", width: 2 },
  cordon: { colour: "#f7d58a", width: 13 },
  ...Object.fromEntries(DISTRICT_COLOURS.map((colour, at) => [`district${at}`, { colour, width: 13 }])),
  plume0: { colour: "#fbe3b5", width: 13 },
  plume1: { colour: "#f5a45d", width: 11 },
  plume2: { colour: "#b8321a", width: 8 },
  front: { colour: RED, width: 4 },
  averted: { colour: RED, width: 2, dash: [3, 5] },
};

function strokeAs(pen, name, scale = 1) {
  const line = LINES[name];
  pen.lineCap = pen.lineJoin = "round";
  pen.setLineDash(line.dash || []);
  paint(pen, null, line.colour, line.width * scale);
  pen.setLineDash([]);
}

class NetworkMap {
  constructor(canvas, data, onHover, onPick) {
    Object.assign(this, { canvas, data, onHover, onPick });
    this.routes = data.start.map((start, link) => [
      ...this.point(start), ...(data.bends[link] || []), ...this.point(data.end[link]),
    ]);
    const sizes = [...data.diameter].sort((a, b) => a - b);
    const wide = Math.max(sizes[Math.floor(0.85 * sizes.length)], sizes[sizes.length >> 1] + 1);
    this.isMain = data.diameter.map(size => size >= wide);
    this.base = document.createElement("canvas");
    this.scene = { areas: [], marks: [], lines: [], overlay: [], labels: [] };
    this.listen();
    this.resize();
    new ResizeObserver(() => this.resize()).observe(canvas);
  }

  point(node) { return [this.data.xy[2 * node], this.data.xy[2 * node + 1]]; }

  // A place for a symbol: x, y, its angle, and what stands there.
  atNode(node) { return [...this.point(node), 0, { node }]; }

  atLink(link) {
    const { tip, angle } = this.along(link, 0.5);
    return [...tip, angle, { link }];
  }

  nodeLabel(node) { return this.data.nodeLabels[node] ?? this.data.nodeIds[node]; }

  linkLabel(link) { return this.data.linkLabels[link] ?? this.data.linkIds[link]; }

  // Where a share of a link's length ends, and the direction there.
  along(link, share, backwards = false) {
    let route = this.routes[link];
    if (backwards) route = route.map((_, at) => route[route.length - 2 - at + 2 * (at % 2)]);
    const piece = at => Math.hypot(route[at + 2] - route[at], route[at + 3] - route[at + 1]);
    let left = 0, at = 0;
    for (let each = 0; each < route.length - 2; each += 2) left += share * piece(each);
    for (; at < route.length - 4 && left > piece(at); at += 2) left -= piece(at);
    const dx = route[at + 2] - route[at], dy = route[at + 3] - route[at + 1], part = left / (piece(at) || 1);
    const tip = [route[at] + part * dx, route[at + 1] + part * dy];
    return { tip, angle: Math.atan2(-dy, dx), path: [...route.slice(0, at + 2), ...tip] };
  }

  toScreen(x, y, view = this.view) {
    return [(x - view.x) * view.scale + this.width / 2, (view.y - y) * view.scale + this.height / 2];
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width || !height || matchMedia("print").matches || (width === this.width && height === this.height)) return;
    const first = !this.view || width !== this.width;
    Object.assign(this, { width, height, ratio: Math.min(window.devicePixelRatio || 1, 2) });
    for (const canvas of [this.canvas, this.base]) {
      canvas.width = width * this.ratio;
      canvas.height = height * this.ratio;
    }
    if (first) this.fit(); else this.redraw();
  }

  // Show these points, or everything. A single point still gets its surroundings.
  fit(points) {
    const xy = points ? points.flat() : this.data.xy, low = [Infinity, Infinity], high = [-Infinity, -Infinity];
    xy.forEach((value, at) => { low[at % 2] = Math.min(low[at % 2], value); high[at % 2] = Math.max(high[at % 2], value); });
    const room = points ? 1.5 : 1;
    let scale = Math.min((this.width - 56) / (room * (high[0] - low[0]) + 1), (this.height - 56) / (room * (high[1] - low[1]) + 1));
    if (points) scale = Math.max(this.wholeScale, Math.min(scale, this.wholeScale * Math.sqrt(this.data.nodeIds.length) / (points.length > 1 ? 2.5 : 5)));
    else this.wholeScale = scale;
    if (points && scale === this.wholeScale) return this.fit();
    this.view = { x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, scale };
    this.onMove?.(this.view);
    this.redraw();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const old = this.view, scale = Math.min(Math.max(old.scale * factor, this.wholeScale / 3), this.wholeScale * 1000);
    const shift = 1 / old.scale - 1 / scale;
    this.move({ x: old.x + (x - this.width / 2) * shift, y: old.y - (y - this.height / 2) * shift, scale });
  }

  pan(dx, dy) { this.move({ ...this.view, x: this.view.x - dx / this.view.scale, y: this.view.y + dy / this.view.scale }); }

  // While the view moves, the last picture of the pipes is moved with it, and drawn afresh when it rests.
  move(view) {
    this.view = view;
    this.onMove?.(view);
    clearTimeout(this.rest);
    this.rest = setTimeout(() => this.redraw(), this.drawMs < 10 ? 0 : 140);
    if (!this.frame) this.frame = requestAnimationFrame(() => { this.frame = 0; this.compose(); });
  }

  show(scene, sameBase = false) {
    this.scene = { ...this.scene, ...scene };
    if (sameBase) this.compose(); else this.redraw();
  }

  trace(pen, route) {
    for (let at = 0; at < route.length; at += 2) {
      const [x, y] = this.toScreen(route[at], route[at + 1]);
      if (at) pen.lineTo(x, y); else pen.moveTo(x, y);
    }
  }

  strokeLinks(pen, name, wanted, scale) {
    // Short paths: one of ten thousand pieces is many times slower to draw.
    for (let first = 0; first < this.routes.length; first += 200) {
      pen.beginPath();
      for (let link = first; link < Math.min(first + 200, this.routes.length); link++) {
        const route = wanted(link);
        if (route) this.trace(pen, route);
      }
      strokeAs(pen, name, scale);
    }
  }

  stamp(pen, marks) {
    for (const { symbol, places, among = places.length, room = symbol === "consumer" ? 30 : 90 } of marks) {
      // A crowd of symbols shrinks until there is room for it.
      const crowd = Math.sqrt(this.width * this.height / among) * this.view.scale / this.wholeScale;
      const size = Math.min(this.width < 600 ? 0.8 : 1, Math.max(symbol === "consumer" ? 0 : 0.3, crowd / room));
      if (size < 0.3) continue;
      for (const [mapX, mapY, angle] of places) {
        const [x, y] = this.toScreen(mapX, mapY);
        if (x < -20 || y < -20 || x > this.width + 20 || y > this.height + 20) continue;
        const cos = Math.cos(angle || 0) * size * this.ratio, sin = Math.sin(angle || 0) * size * this.ratio;
        pen.setTransform(cos, sin, -sin, cos, x * this.ratio, y * this.ratio);
        SYMBOLS[symbol](pen);
      }
    }
    pen.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
  }

  redraw() {
    if (!this.view) return;
    const began = performance.now(), pen = this.base.getContext("2d"), { areas, marks } = this.scene, { start, end } = this.data;
    pen.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    const crowded = areas.reduce((sum, { nodes }) => sum + nodes.size, 0) > 300 && this.view.scale < 3 * this.wholeScale;
    for (const { name, nodes } of areas) {
      this.strokeLinks(pen, name, link => {
        const a = nodes.has(start[link]), b = nodes.has(end[link]);
        if (!a && !b) return null;
        return a && b ? this.routes[link] : this.along(link, 0.5, b).path;
      }, crowded ? 0.5 : 1);
    }
    const weight = this.routes.length > 3000 && this.view.scale < 3 * this.wholeScale ? 0.7 : 1;
    for (const main of [false, true]) {
      this.strokeLinks(pen, main ? "main" : "pipe", link => this.isMain[link] === main && this.routes[link], weight);
    }
    this.stamp(pen, marks);
    this.drawn = this.view;
    this.compose();
    this.drawMs = this.routes.length > 2500 ? Infinity : performance.now() - began;
  }

  compose() {
    const pen = this.canvas.getContext("2d"), grown = this.view.scale / this.drawn.scale;
    const [x, y] = this.toScreen(this.drawn.x, this.drawn.y), width = this.width * grown, height = this.height * grown;
    pen.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    pen.drawImage(this.base, x - width / 2, y - height / 2, width, height);
    for (const { name, paths } of this.scene.lines) {
      for (let first = 0; first < paths.length; first += 200) {
        pen.beginPath();
        for (const path of paths.slice(first, first + 200)) this.trace(pen, path);
        strokeAs(pen, name, paths.length > 400 ? 0.6 : 1);
      }
    }
    this.stamp(pen, this.scene.overlay);
    this.writeLabels(pen);
  }

  // A label that would cover an earlier one is left out until the map is zoomed in.
  writeLabels(pen) {
    const taken = [];
    pen.font = "600 12px system-ui, sans-serif";
    pen.lineJoin = "round";
    for (const { place, text, colour } of this.scene.labels) {
      const [x, y] = this.toScreen(place[0], place[1]), width = pen.measureText(text).width;
      if (x < 0 || y < 0 || x > this.width || y > this.height) continue;
      const left = x + 13 + width < this.width ? x + 13 : x - 13 - width;
      if (taken.some(([a, b, w]) => Math.abs(b - y) < 14 && left < a + w && a < left + width)) continue;
      taken.push([left, y, width + 4]);
      pen.strokeStyle = "#fff";
      pen.lineWidth = 3.5;
      pen.strokeText(text, left, y - 6);
      pen.fillStyle = colour;
      pen.fillText(text, left, y - 6);
    }
  }

  // All whose place on the screen is inside this outline. A link counts by its middle.
  within(outline) {
    const shape = new Path2D(), pen = this.canvas.getContext("2d");
    for (const [x, y] of outline) shape.lineTo(x, y);
    pen.save();
    pen.resetTransform();
    const isInside = ([x, y]) => pen.isPointInPath(shape, ...this.toScreen(x, y));
    const nodes = [...this.data.nodeIds.keys()].filter(node => isInside(this.point(node)));
    const links = [...this.data.linkIds.keys()].filter(link => isInside(this.atLink(link)));
    pen.restore();
    return { nodes, links };
  }

  // The node or link under a point of the screen. Devices win over what lies beneath them.
  nearest(screenX, screenY) {
    const { x, y, scale } = this.view, px = x + (screenX - this.width / 2) / scale, py = y - (screenY - this.height / 2) / scale;
    let best = null, least = 12 / scale;
    const offer = (distance, found) => { if (distance < least) { least = distance; best = found(); } };
    for (const { places } of this.scene.overlay) {
      for (const place of places) if (place[3]) offer(Math.hypot(place[0] - px, place[1] - py), () => place[3]);
    }
    if (best) return best;
    const xy = this.data.xy;
    least = 7 / scale;
    for (let node = 0; 2 * node < xy.length; node++) offer(Math.hypot(xy[2 * node] - px, xy[2 * node + 1] - py), () => ({ node }));
    if (best) return best;
    this.routes.forEach((route, link) => {
      for (let at = 0; at < route.length - 2; at += 2) {
        const dx = route[at + 2] - route[at], dy = route[at + 3] - route[at + 1], ox = px - route[at], oy = py - route[at + 1];
        const share = Math.min(1, Math.max(0, (ox * dx + oy * dy) / (dx * dx + dy * dy || 1)));
        offer(Math.hypot(ox - share * dx, oy - share * dy), () => ({ link }));
      }
    });
    return best;
  }

  listen() {
    const canvas = this.canvas, fingers = new Map(), at = event => [event.offsetX, event.offsetY];
    let travelled = 0;
    canvas.addEventListener("pointerdown", event => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, at(event));
      travelled = 0;
    });
    canvas.addEventListener("pointermove", event => {
      const [x, y] = at(event), was = fingers.get(event.pointerId);
      if (!was) return this.onHover(this.nearest(x, y), x, y);
      const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
      if (other) this.zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(was[0] - other[0], was[1] - other[1]) || 1), ...other);
      else this.pan(x - was[0], y - was[1]);
      travelled += Math.hypot(x - was[0], y - was[1]);
      fingers.set(event.pointerId, [x, y]);
      this.onHover(null);
    });
    canvas.addEventListener("pointerup", event => {
      fingers.delete(event.pointerId);
      if (travelled < 5) this.onPick(this.nearest(...at(event)), ...at(event), event);
    });
    canvas.addEventListener("pointercancel", event => fingers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", event => event.pointerType === "mouse" && this.onHover(null));
    canvas.addEventListener("wheel", event => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...at(event));
    }, { passive: false });
    canvas.addEventListener("keydown", event => {
      const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
      if (step) this.pan(...step); else if (factor) this.zoom(factor); else return;
      event.preventDefault();
    });
  }
}

// What every page with a map has around it.

function placeTip(tip, map, lines, x, y) {
  tip.hidden = !lines;
  if (!lines) return;
  tip.textContent = lines.join("\n");
  tip.style.left = `${Math.max(0, Math.min(x + 14, map.width - tip.offsetWidth - 4))}px`;
  tip.style.top = `${y + 14 + tip.offsetHeight > map.height ? y - tip.offsetHeight - 8 : y + 14}px`;
}

function legendEntry(name, label) {
  const item = document.createElement("li"), swatch = document.createElement("canvas"), pen = swatch.getContext("2d");
  swatch.width = swatch.height = 52;
  const size = name === "alarm" ? 1.5 : 2;
  pen.setTransform(size, 0, 0, size, 26, 26);
  if (SYMBOLS[name]) SYMBOLS[name](pen);
  else {
    const reach = LINES[name].width > 6 ? 6 : 11;
    pen.beginPath();
    pen.moveTo(-reach, 0);
    pen.lineTo(reach, 0);
    strokeAs(pen, name);
  }
  item.append(swatch, label);
  return item;
}

// For a scale that is not in percent: `text` names a percentage of its top.
function riskLegend(text) {
  return RISK_SCALE.map(({ symbol, below }, at) => legendEntry(symbol, below < Infinity ? `under ${text(below)}` : `${text(RISK_SCALE[at - 1].below)} or more`));
}

function wireZoom(map) {
  document.getElementById("zoom-in").addEventListener("click", () => map.zoom(1.6));
  document.getElementById("zoom-out").addEventListener("click", () => map.zoom(1 / 1.6));
  document.getElementById("fit").addEventListener("click", () => map.fit());
}
