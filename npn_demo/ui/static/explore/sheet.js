// On a phone the controls are a sheet at the bottom of the screen, below the pictures. This is its handle.
import { h, setText, toggle } from "../dom.js";
import { on, ready, task } from "../state.js";

/** @param {boolean} open */
export function setSheet(open) {
  document.body.classList.toggle("npn-sheet-open", open);
  document.querySelector(".npn-handle")?.setAttribute("aria-pressed", String(open));
}

/** @returns {HTMLElement} */
export function sheetHandle() {
  const about = h("small");
  const describe = () => setText(about, task().title);
  ready.then(describe);
  on("change", describe);
  return toggle([h("b", {}, "Controls "), about], setSheet, { class: "npn-button npn-handle" });
}
