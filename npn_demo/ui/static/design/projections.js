// Design S: predictions of the numbers in Sx*, against the true ones.
import { card } from "../card.js";
import { Channel } from "../channel.js";
import { h, percent, setText } from "../dom.js";
import { Plot, axis, chart, colours, figure } from "../plots.js";
import { ask, ready } from "../state.js";

/**
 * @typedef {{name: string, title: string, values: number[], error: number}} Estimate
 * @typedef {{truth: number[], estimates: Estimate[]}} Projections
 */

/** @type {Record<string, string>} */
const ROLES = { linear: "muted", g: "npn", twin: "npn", w: "other-2" };
const HELP =
  "Each dot is one missing value. A perfect guess lies on the diagonal, and a flat cloud means that nothing was guessed. " +
  "Some tasks also show two small networks of equal size: one is built like NPN's, and W guesses the whole image.";

/**
 * @param {number[]} truth
 * @param {Estimate} estimate
 */
function scatter(truth, { name, title, values }) {
  // The few largest values would squeeze all the others into a point.
  const sizes = truth.map(Math.abs).sort((a, b) => a - b);
  const reach = 1.2 * (sizes[Math.floor(0.99 * (sizes.length - 1))] || 1);
  const range = () => ({ range: [-reach, reach], nticks: 5 });
  const diagonal = { type: "scatter", mode: "lines", x: [-reach, reach], y: [-reach, reach], line: { color: colours().ink, width: 1, dash: "dash" }, hoverinfo: "skip" };
  const marker = { color: colours()[ROLES[name]], size: 4, opacity: 0.6 };
  const dots = { type: "scatter", mode: "markers", name: title, x: [...truth], y: [...values], marker, hovertemplate: "true %{x:.3g}, guessed %{y:.3g}<extra></extra>" };
  return { data: [diagonal, dots], layout: chart(axis("true value", range()), axis("guessed value", range()), { hovermode: "closest" }) };
}

/** @param {string} name */
function panel(name) {
  const [plot, title, error] = [new Plot(`Predicted against true projections: ${name}`), h("b"), h("span")];
  return { plot, title, error, element: figure("", plot, title, error) };
}

/**
 * @param {HTMLElement} root
 * @param {{trigger: (name: string, value?: object) => void}} context
 */
export async function mount(root, { trigger }) {
  await ready;
  const panels = Object.fromEntries(Object.keys(ROLES).map((name) => [name, panel(name)]));

  /** @param {Projections} projections */
  function show({ truth, estimates }) {
    for (const [name, { element, plot, title, error }] of Object.entries(panels)) {
      const estimate = estimates.find((each) => each.name === name);
      element.hidden = !estimate;
      if (!estimate) continue;
      setText(title, estimate.title);
      setText(error, `${percent(estimate.error)} off`);
      plot.show(() => scatter(truth, estimate));
    }
  }
  const grid = h("div.npn-projections", {}, Object.values(panels).map(({ element }) => element));
  card(root, new Channel(root, trigger, ask, show), "How close is the guess?", HELP, grid);
}
