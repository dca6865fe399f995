// The line that says where NPN helps most, and the other tasks' margins behind it.
import { openDialog } from "../dialog.js";
import { h, inPlace } from "../dom.js";
import { isOwn, link, open, state } from "../state.js";

/** @typedef {{label: string, settings: Record<string, any>, gain: number[], lead: number[]}} Margin As in `studies/benefit.py`. */

/** @param {number[]} figure A mean and its standard error. */
const signed = ([mean, error]) => `${mean < -0.005 ? "−" : "+"}${Math.abs(mean).toFixed(2)} ± ${error.toFixed(2)}`;

/** @param {Margin[]} margins */
function compare(margins) {
  const row = ({ label, settings, gain, lead }) => {
    const onclick = inPlace((event) => {
      event.target.closest("dialog").close();
      open({ settings });
    });
    const bar = h("span.npn-share.npn", { style: `--share: ${Math.max(0, gain[0] / margins[0].gain[0])}` }, signed(gain));
    return h("tr", {}, h("th", { scope: "row" }, h("a", { href: `${link().split("?")[0]}?${new URLSearchParams(settings)}`, onclick }, label)), h("td", {}, bar), h("td", {}, signed(lead)));
  };
  const heads = ["Task", "Gain over the same solver, dB", "Gain over the best without NPN, dB"].map((head) => h("th", { scope: "col" }, head));
  const words = "Higher is better for NPN, and 0 means no difference. Each number is a mean over several images, ± its uncertainty (a standard error). The best result without NPN is often the network alone. Click a task to run it.";
  openDialog("Where NPN helps", [h("table.npn-kept.npn-margins", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, margins.map(row))), h("p.npn-hint", {}, words)]);
}

/**
 * It shows beside the case that gains most, as that is set up by default.
 * @param {HTMLElement} element
 * @param {Margin[]} margins The largest first.
 * @returns {(asked: any) => void}
 */
export function marginLine(element, margins) {
  element.append("The method's full name is Non-Linear Projections of the Null-Space. It gains most on this task. ", h("button.npn-link", { type: "button", onclick: () => compare(margins) }, "See the other tasks"));
  element.hidden = true;
  return (asked) => (element.hidden = JSON.stringify(asked.settings) !== JSON.stringify(margins[0].settings) || isOwn(asked.image) || Boolean(asked.own_g) || asked.image !== state.schema.tasks[asked.settings.task].samples[0]);
}
