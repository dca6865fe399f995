// The directions in which a limited arc sees no line: spokes where rays ran, and a blank wedge where none did.
import { h } from "../dom.js";

export class Compass {
  constructor() {
    this.element = h("span.npn-compass", { role: "img", hidden: true });
  }

  /** @param {number[][]} unseen From and to, in degrees anticlockwise from the vertical. */
  show(unseen = []) {
    if (this.shown === (this.shown = String(unseen))) return;
    const wedge = ([first, last]) => `repeating-conic-gradient(from ${-last}deg, var(--wedge) 0 ${last - first}deg, transparent 0 180deg)`;
    this.element.hidden = !unseen.length;
    this.element.style.backgroundImage = [...unseen.map(wedge), "var(--spokes)"].join(", ");
    this.element.setAttribute("aria-label", `No ray runs from ${unseen.map((ends) => ends.map((end) => `${Math.round(end)}°`).join(" to ")).join(", or from ")}, anticlockwise from the vertical`);
  }
}
