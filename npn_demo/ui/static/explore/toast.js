// Word of a file, at the top of the window, so that it is seen wherever the page is scrolled to.
import { button, h } from "../dom.js";
import { on } from "../state.js";

const element = h("div.npn.npn-toast", { hidden: true });
document.body.append(element);

/**
 * @param {"busy" | "note" | "error"} kind
 * @param {string} [text] With none, the toast goes.
 * @param {{label: string, act: () => void}} [action]
 */
export function toast(kind, text, action) {
  element.hidden = !text;
  element.dataset.kind = kind;
  const message = h(`p.npn-message${{ busy: ".npn-progress", note: "", error: ".error" }[kind]}`, { role: kind === "error" ? "alert" : "status" }, text);
  const buttons = [action && button(action.label, action.act), button("✕", () => toast(kind), { "aria-label": "Dismiss the message" })];
  element.replaceChildren(...(text ? [message, h("div.npn-tools", {}, buttons)] : []));
}

on("change", () => element.dataset.kind === "busy" || toast("note"));
