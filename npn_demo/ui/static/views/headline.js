// The words above a run: what is going on, the verdict, warnings, and notes.
import { decibels, h, percent } from "../dom.js";
import { setTerms } from "../terms/terms.js";

const SHORT_NOTES = 170; // characters

/** @param {any} setup */
function story({ missing, room, p_ratio, space, images }) {
  const sides = "An algorithm, the solver, rebuilds the image step by step. The baseline is that solver alone. NPN is the same solver, helped by a neural network's guess at";
  const scores = images.truth ? " Scores are in decibels (dB): higher is closer to the true image." : "";
  const whole = space === "sinogram" ? "a full scan" : "this image";
  if (!p_ratio) return `All of ${whole} was measured, so NPN has nothing to guess.`;
  if (!room) return `All of ${whole} was measured, but its fine detail only faintly. ${sides} that detail.${scores}`;
  if (missing < 1e-6) return `All of ${whole} was measured, so NPN has little to add.`;
  const share = Math.min(0.99, Math.max(0.01, Math.round(100 * missing) / 100));
  const part = p_ratio < 0.95 * room ? `${percent(Math.max(p_ratio / room, 0.01))} of what is missing` : "what is missing";
  return `${share > 0.5 ? "Only " : ""}${percent(1 - share)} of ${whole} was measured. ${sides} ${part}.${scores}`;
}

/** @param {import("../viewer.js").Viewer} viewer */
function verdict({ run, streaming, extras }) {
  const { setup, shipped, frames } = run;
  if (streaming) return `${setup.title}. ${frames.length || !setup.automatic ? "Running…" : "Testing how far to trust the guess…"}`;
  if (!frames.length) return `${setup.title}. The solver has not started.`;
  const comparison = shipped?.psnr.length ? ` Your network gives ${decibels(run.curves.npn.psnr.at(-1))}, and the shipped one ${decibels(shipped.psnr.at(-1))}.` : "";
  return (extras.rival?.verdict ?? run.verdict) + comparison;
}

export class Headline {
  constructor() {
    this.story = h("p.npn-story");
    this.verdict = h("p.npn-verdict", { "data-panel": "verdict" }, "Starting the first run…");
    this.aside = h("p.npn-aside");
    this.warnings = h("ul.npn-warnings", { "aria-label": "Warnings", "aria-live": "polite" });
    this.notes = h("div");
    this.element = h("div.npn-head", {}, this.story, this.verdict, this.aside, this.warnings, this.notes);
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  show(viewer) {
    const { setup, warnings } = viewer.run;
    setTerms(this.story, story(setup));
    setTerms(this.verdict, verdict(viewer));
    const stamp = JSON.stringify([setup.notes, warnings]);
    if (stamp === this.stamp) return;
    this.stamp = stamp;
    this.warnings.replaceChildren(...warnings.map((text) => h("li", {}, h("b", {}, "Warning "), text)));
    const list = h("ul.npn-notes", {}, setup.notes.map((note) => h("li", {}, note)));
    const open = Boolean(this.notes.querySelector("[open]"));
    this.notes.replaceChildren(setup.notes.join(" ").length > SHORT_NOTES ? h("details", { open }, h("summary", {}, `${setup.notes.length > 1 ? `${setup.notes.length} notes` : "A note"} on what was done to the input`), list) : list);
  }
}
