// The exercise that was set up. It stays in sight under the tabs, whichever is open.
import { button, h } from "../dom.js";
import { withTerms } from "../terms/terms.js";

const strip = h("aside.npn.npn-exercise", { "aria-label": "Exercise", tabindex: -1 });
new ResizeObserver(() => requestAnimationFrame(() => document.body.style.setProperty("--exercise", `${strip.isConnected ? strip.offsetHeight + 8 : 0}px`))).observe(strip);

/** @param {string} answer Empty if it is withheld. */
export const folded = (answer) => (answer ? h("details", {}, h("summary", {}, "Answer"), h("p", {}, answer)) : null);

export const hideExercise = () => strip.remove();

/**
 * @param {{question: string, answer: string}} exercise
 * @param {string} title
 */
export function showExercise({ question, answer }, title) {
  strip.replaceChildren(h("div", {}, h("p", {}, h("b", {}, `${title}. `), withTerms(question)), folded(answer)), button("✕", hideExercise, { "aria-label": "Put the exercise away" }));
  document.querySelector("#tabs > .tab-wrapper").after(strip);
  strip.focus({ preventScroll: true });
}
