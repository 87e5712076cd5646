// The study's options. The server makes the list of fields from their declarations.

import { choice, field, folded, make } from "./dom.js";
import { acting, upload } from "./server.js";

function control({ control: kind, choices, value, label, default: usual }, set) {
  if (kind === "flag") {
    const box = make("input", { type: "checkbox", checked: Boolean(value) });
    box.onchange = () => set(box.checked ? "yes" : "");
    return box;
  }
  if (kind === "choice") return choice("", label, [["", usual || "none"], ...choices.map(each => [each, each])], value, set);
  const box = make("input", { type: "text", value, placeholder: usual, spellcheck: false });
  box.onchange = () => set(box.value);
  return box;
}

function optionField(option, setOption) {
  const set = text => setOption(option.name, text);
  const more = [];
  if (option.control === "file") {
    const picker = make("input", { type: "file", id: `file-${option.name}`, className: "small", ariaLabel: `Load a file: ${option.label}` });
    picker.onchange = acting(async () => set(await upload(picker.files[0])));
    more.push(picker);
  }
  return field(`option-${option.name}`, option.label, control(option, set), option.help, ...more);
}

// The first group is open. So is any other in which something is set.
export function optionForm(fields, setOption) {
  return [...new Set(fields.map(option => option.group))].map((group, at) => {
    const own = fields.filter(option => option.group === group);
    const part = folded(group, own.map(option => optionField(option, setOption)));
    part.open = at === 0 || own.some(option => option.value);
    return part;
  });
}

// Show values that were changed elsewhere, as by a mark on the map. What is being typed is left alone.
export function updateForm(fields) {
  for (const { name, value, control: kind } of fields) {
    const box = document.getElementById(`option-${name}`);
    if (box && kind !== "flag" && box !== document.activeElement) box.value = value;
  }
}
