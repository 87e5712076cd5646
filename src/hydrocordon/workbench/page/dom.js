// Building the page's elements. Whatever comes from a user's files enters only as text.

export const $ = id => document.getElementById(id);

// An element with these properties and children. A child that is false or missing is left out.
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

// Put new content into a part of the page. The control that had the focus keeps it, with what is being typed in it.
export function fill(part, ...children) {
  const focused = part.contains(document.activeElement) ? document.activeElement : null;
  part.replaceChildren(...children.flat().filter(Boolean));
  if (!focused || part.contains(focused)) return focused?.focus();
  const isSame = other => (focused.id ? other.id === focused.id : other.textContent === focused.textContent);
  const same = [...part.querySelectorAll(focused.tagName)].find(isSame);
  const neighbour = same?.parentElement.querySelector(":enabled");
  (same?.disabled ? neighbour : same)?.focus();
}

export const heading = text => make("h2", {}, text);
export const note = text => make("p", { className: "small" }, text);
export const row = (title, ...children) => make("div", { className: "row" }, title && make("b", {}, title), ...children);
export const faultList = faults => make("div", { className: "faults" }, faults.join("\n"));
export const folded = (title, ...children) => make("details", {}, make("summary", {}, title), ...children);
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export function button(text, onclick, properties = {}) {
  return make("button", { type: "button", onclick, ...properties }, text);
}

export function bullets(texts) {
  return make("ul", {}, texts.map(text => make("li", {}, text)));
}

export function notes(texts) {
  return texts.length > 0 && folded(count(texts.length, "note"), bullets(texts));
}

// Pairs of a topic and what is said of it.
export function points(said) {
  const items = said.flatMap(([topic, text], at) => [topic !== said[at - 1]?.[0] && make("dt", {}, topic), make("dd", {}, text)]);
  return make("dl", { className: "verdict" }, items);
}

// `options` are pairs of a value and its text.
export function choice(id, label, options, value, onchoose) {
  const select = make("select", { id, ariaLabel: label }, options.map(([each, text]) => new Option(text, each)));
  select.value = value;
  select.onchange = () => onchoose(select.value);
  return select;
}

export function field(id, label, control, help, ...more) {
  const described = help && make("p", { id: `${id}-help`, className: "small" }, help);
  if (help) control.setAttribute("aria-describedby", described.id);
  control.id = id;
  return make("div", { className: "field" }, make("label", { htmlFor: id }, label), control, described, ...more);
}

// A link to a file that the workbench saved.
export function savedFile(path, text) {
  return make("a", { href: `saved/${path}`, target: "_blank", rel: "noopener" }, text);
}
