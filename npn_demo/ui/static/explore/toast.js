// Word of a file, at the top of the window, so that it is seen wherever the page is scrolled to.
import { button, h } from "../dom.js";
import { on } from "../state.js";

const element = h("div.npn.npn-toast", { hidden: true });
document.body.append(element);
/** A word of success covers the run, so it goes by itself. Chosen by hand, as time enough to read it and to undo. */
const DONE_MILLISECONDS = 8000;
let timer = 0;

/**
 * @param {"busy" | "done" | "note" | "error"} kind
 * @param {string} [text] With none, the toast goes.
 * @param {{label: string, act: () => void}} [action]
 */
export function toast(kind, text, action) {
  clearTimeout(timer);
  if (kind === "done") timer = setTimeout(() => toast(kind), DONE_MILLISECONDS);
  element.hidden = !text;
  element.dataset.kind = kind;
  const message = h(`p.npn-message${{ busy: ".npn-progress", done: "", note: "", error: ".error" }[kind]}`, { role: kind === "error" ? "alert" : "status" }, text);
  const buttons = [action && button(action.label, action.act), button("✕", () => toast(kind), { "aria-label": "Dismiss the message" })];
  element.replaceChildren(...(text ? [message, h("div.npn-tools", {}, buttons)] : []));
}

on("change", () => element.dataset.kind === "busy" || toast("note"));
