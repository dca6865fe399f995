// Labelled controls, each with a line of help. `set` shows a value without reporting a change.
import { h, setText } from "./dom.js";
import { withTerms } from "./terms/terms.js";

let count = 0;

function field(title, help, input, ...rest) {
  const id = `npn-control-${++count}`;
  const line = h("small", { id: `${id}-help` }, help ?? "");
  input.id = id;
  input.setAttribute("aria-describedby", line.id);
  const element = h("div.npn-field", {}, h("label", { for: id }, withTerms(title)), input, rest, line);
  return { element, input, help: (text) => setText(line, text) };
}

export function select(title, help, onchange) {
  const input = h("select", { onchange: () => onchange(input.value) });
  let listed = "";
  const set = (value, options) => {
    if (JSON.stringify(options) !== listed) input.replaceChildren(...options.map(([name, text]) => h("option", { value: name }, text)));
    [listed, input.value] = [JSON.stringify(options), value];
  };
  return { ...field(title, help, input), set };
}

const roundStep = (span) => 10 ** Math.floor(Math.log10(span / 30));

/** A number box with a slider. With `stops` the slider moves through those values. An empty box reports null. */
export function slider({ title, help, min, max, integer, step = integer ? 1 : roundStep(max - min), stops }, onchange) {
  const value = () => (stops ? stops[range.valueAsNumber] : range.valueAsNumber);
  const box = h("input", { type: "number", step: integer ? 1 : "any", onchange: () => onchange(box.value === "" ? null : box.valueAsNumber) });
  const bounds = stops ? { min: 0, max: stops.length - 1, step: 1 } : { min, max, step };
  const range = h("input", { type: "range", ...bounds, "aria-label": `${title} slider`, oninput: () => (box.value = value()), onchange: () => onchange(value()) });
  const set = (number, limits = {}) => {
    Object.assign(range, limits);
    if (document.activeElement !== box && !range.matches(":active")) box.value = number ?? "";
    if (number == null || range.matches(":active")) return;
    const distance = (stop) => Math.abs(Math.log((stop + 1e-9) / (number + 1e-9)));
    range.value = stops ? stops.indexOf(stops.reduce((best, stop) => (distance(stop) < distance(best) ? stop : best))) : number;
    range.setAttribute("aria-valuetext", number);
  };
  const control = field(title, help, box, range);
  control.element.classList.add("numeric");
  return { ...control, set };
}

export function number({ title, help, integer }, onchange) {
  const box = h("input", { type: "number", step: integer ? 1 : "any", onchange: () => onchange(box.value === "" ? null : box.valueAsNumber) });
  const set = (value, placeholder = "") => document.activeElement === box || Object.assign(box, { value: value ?? "", placeholder });
  return { ...field(title, help, box), set };
}

export function textBox(title, help, onchange) {
  const box = h("input", { type: "text", spellcheck: "false", autocapitalize: "off", maxlength: 200, onchange: () => onchange(box.value) });
  const set = (value, placeholder = "") => document.activeElement === box || Object.assign(box, { value: value ?? "", placeholder });
  return { ...field(title, help, box), set };
}

export function tickBox(title, help, onchange) {
  const box = h("input", { type: "checkbox", role: "switch", onchange: () => onchange(box.checked) });
  return { ...field(title, help, box), set: (checked) => (box.checked = checked) };
}

/** A group of tick boxes. `offer` changes the list only when its names do. */
export function ticks(title, onchange) {
  const element = h("fieldset.npn-ticks");
  let listed = "";
  const offer = (options, ticked) => {
    if (JSON.stringify(options) === listed) return;
    listed = JSON.stringify(options);
    const box = ([value, text]) => h("label", {}, h("input", { type: "checkbox", value, checked: ticked.includes(value), onchange }), text);
    element.replaceChildren(h("legend", {}, title), ...options.map(box));
  };
  return { element, offer, values: () => [...element.querySelectorAll(":checked")].map((box) => box.value) };
}
