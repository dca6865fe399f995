// What the solver minimises. Pointing at a term or a symbol lights up its panels.
import { h } from "../dom.js";
import { term } from "./terms.js";

/** @returns {HTMLElement} */
export function objective() {
  const symbol = (key, text) => term(key, h("i", {}, text), false);
  const part = (key, caption, ...maths) => term(key, [h("span.npn-maths.npn-technical", {}, maths), h("small", {}, caption)]);
  const plain = (maths, words) => h("span", {}, h("span.npn-maths.npn-technical", {}, maths), h("small", {}, words));
  const x = () => h("i", {}, "x");
  return h(
    "div.npn-objective",
    { role: "group", "aria-label": "The solver's goal" },
    plain("min", "Goal:"),
    part("data-term", "fit the measurement", "½‖", symbol("H", "H"), x(), " − ", symbol("y", "y"), "‖²"),
    plain("+", "+"),
    part("prior", "look natural", "λ prior(", x(), ")"),
    plain("+", "+"),
    part("npn-term", "match the guess (NPN)", "½", symbol("gamma", "γ"), "‖", symbol("S", "S"), x(), " − ", symbol("G", "G(y)"), "‖²"),
  );
}
