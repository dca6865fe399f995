// Small controls that the views share.
import { button, h } from "../dom.js";

/**
 * A row of buttons of which one is pressed.
 * @param {string} label
 * @param {Record<string, string>} options Titles, by value.
 * @param {(value: any) => void} onchange
 */
export function segments(label, options, onchange) {
  /** @type {Record<string, HTMLButtonElement>} */
  const buttons = Object.fromEntries(Object.entries(options).map(([value, title]) => [value, button(title, () => onchange(value))]));
  /** @param {string | null} chosen */
  const set = (chosen) => Object.entries(buttons).forEach(([value, element]) => element.setAttribute("aria-pressed", String(value === chosen)));
  return { element: h("div.npn-segments", { role: "group", "aria-label": label }, Object.values(buttons)), buttons, set };
}

/**
 * A slider under its label, which reports while it moves.
 * @param {string} label
 * @param {{min: number, max: number, step: number, value: number}} bounds
 * @param {() => void} oninput
 * @returns {{element: HTMLElement, input: HTMLInputElement}}
 */
export function liveSlider(label, bounds, oninput) {
  const input = h("input", { type: "range", ...bounds, oninput });
  return { element: h("label.npn-live", {}, label, input), input };
}

/**
 * Name an element as one that terms can light up, and that the tour can point at.
 * @template {{element: HTMLElement}} Part
 * @param {string} name
 * @param {Part} part
 * @returns {Part}
 */
export function named(name, part) {
  part.element.dataset.panel = name;
  return part;
}
