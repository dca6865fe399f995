// Plant a detail, and see how much of it each side keeps. The server measures it and solves again.
import { button, capital, h, percent, setText } from "../dom.js";
import { ImagePanel } from "../images.js";
import { Compass } from "./compass.js";
import { Marks } from "./marks.js";
import { liveSlider, named, segments } from "./widgets.js";

/** @typedef {{kind: string, points: number[][], angle: number, contrast: number}} Detail As in `runs/planting.py`. */

const [MOST, MOST_POINTS, CONTRAST] = [6, 100, 0.4];
const SHORTEST = 0.02; // of the part in sight; a shorter drag is a click
const HINTS = { needle: "Drag on the first picture to lay a needle, or click.", spot: "Click on the first picture to add a spot.", letter: "Click on the first picture to add an E, whose bars run both ways.", drawing: "Draw on the first picture." };

/**
 * @param {Detail[] | undefined} a
 * @param {Detail[]} b
 */
export const sameDetails = (a, b) => String(a?.map(signature)) === String(b.map(signature));
const signature = ({ kind, points, angle, contrast }) => JSON.stringify([kind, points, angle, contrast]);

/**
 * As `ui/inputs.py` reads them back.
 * @param {Detail[]} details
 */
export const inLink = (details) => details.map(({ kind, points, angle, contrast }) => [kind, angle, contrast, ...points.flat()].join("_")).join("*");

export class PlantView {
  /**
   * @param {import("../pictures/picture.js").Zoom} zoom
   * @param {() => void} onchange
   */
  constructor(zoom, onchange) {
    this.onchange = onchange;
    /** @type {Detail[]} */
    this.details = [];
    /** @type {Detail | null} */
    this.drawing = null;
    this.kind = "needle";
    const panel = (key, title, role, name) => named(key, new ImagePanel(title, { zoom, role, name, explorable: key !== "planted" }));
    this.panels = { wanted: panel("planted", "What is there", "plain", "The image to plant on"), baseline: panel("planted-baseline", "Baseline", "baseline", "With the details: baseline"), npn: panel("planted-npn", "NPN", "npn", "With the details: NPN") };
    this.marks = Object.values(this.panels).map(({ picture }) => new Marks(picture));
    this.kinds = segments("What to plant", { needle: "Needle", spot: "Spot", letter: "Letter", drawing: "Drawing" }, (kind) => ((this.kind = kind), onchange()));
    this.contrast = liveSlider("Contrast, from dark to bright", { min: -0.8, max: 0.8, step: 0.05, value: CONTRAST }, () => {});
    this.contrast.input.addEventListener("change", () => this.set(this.details.map((detail) => ({ ...detail, contrast: this.contrast.input.valueAsNumber }))));
    this.pair = button("Plant two needles", () => this.set([[0.33, 0.57], [0.66, 0.55]].map((point, at) => this.detail("needle", point, at))));
    this.undo = button("Undo", () => this.set(this.details.slice(0, -1)));
    this.clear = button("Clear", () => this.set([]));
    this.unzoom = button("Zoom out", () => zoom.reset(), { hidden: true });
    zoom.listeners.add(() => (this.unzoom.hidden = zoom.box.side === 1));
    this.hint = h("p.npn-hint");
    this.rows = h("tbody");
    this.compass = new Compass();
    this.table = h("table.npn-kept", { "aria-live": "polite" }, h("thead", {}, h("tr", {}, ["Contrast kept", "Baseline", "NPN"].map((head) => h("th", { scope: "col" }, head)))), this.rows);
    this.invitation = h("p.npn-reading", {}, "Would a small detail be seen here? Plant one, and both sides are run again with it in the measurement.");
    this.directions = h("p.npn-directions", {}, this.compass.element, h("span", {}, "This arc sees lines that run along the spokes. One that runs along the pink wedge barely reaches the measurement."));
    const tools = h("div.npn-side.npn-planting", {}, this.kinds.element, this.hint, this.contrast.element, h("div.npn-tools.wrap", {}, this.pair, this.undo, this.clear, this.unzoom));
    const findings = h("div.npn-findings", {}, h("div", { "data-panel": "kept" }, this.invitation, this.table), this.directions);
    this.element = h("div.npn-plant", {}, Object.values(this.panels).map(({ element }) => element), tools, findings);
    this.listen(this.panels.wanted.picture);
  }

  /**
   * Needles that are not dragged take turns: along the measured rays, and across them.
   * @param {string} kind
   * @param {number[]} point
   * @param {number} turn
   * @returns {Detail}
   */
  detail(kind, point, turn) {
    const [first, last] = this.unseen?.[0] ?? [90, 90];
    return { kind, points: [point], angle: Math.round((first + last) / 2 - (turn % 2 ? 0 : 90)), contrast: this.contrast.input.valueAsNumber };
  }

  /** @param {Detail[]} details */
  set(details) {
    this.details = details;
    if (details.length) this.contrast.input.valueAsNumber = details[0].contrast;
    this.onchange();
  }

  /** @param {import("../pictures/picture.js").Picture} picture */
  listen(picture) {
    const pointOf = (event) => picture.pointOf(event).map((value) => Number(value.toFixed(4)));
    const on = (name, listener) => picture.element.addEventListener(name, listener);
    on("pointerdown", (event) => {
      if (event.button || !event.isPrimary || !this.isLive || this.details.length >= MOST) return;
      picture.element.setPointerCapture(event.pointerId);
      this.drawing = this.detail(this.kind, pointOf(event), this.details.filter(({ kind }) => kind === "needle").length);
      this.onchange();
    });
    on("pointermove", (event) => {
      if (!this.drawing || !event.isPrimary) return;
      const [{ kind, points }, point] = [this.drawing, pointOf(event)];
      const moved = (from) => Math.hypot(point[0] - from[0], point[1] - from[1]) > SHORTEST * picture.zoom.box.side;
      if (kind === "needle") this.drawing.points = moved(points[0]) ? [points[0], point] : [points[0]];
      else if (kind !== "drawing") this.drawing.points = [point];
      else if (moved(points.at(-1)) && points.length < MOST_POINTS) points.push(point);
      this.onchange();
    });
    on("pointercancel", () => (this.drawing = null));
    on("lostpointercapture", () => {
      const { details, drawing } = this;
      this.drawing = null;
      this.set(drawing ? [...details, drawing] : details);
    });
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  async show({ run, entries, extras, offered }) {
    const { details, drawing, panels } = this;
    const [{ images }, last] = [run.setup, run.frames.at(-1)];
    const answer = details.length && extras.plant?.images ? extras.plant : null;
    const isCurrent = sameDetails(answer?.details, details);
    this.unseen = run.setup.unseen;
    this.isLive = offered.includes("plant");
    this.element.classList.toggle("recorded", !this.isLive);
    this.element.dataset.planted = isCurrent ? details.length : details.length ? "…" : 0;
    this.kinds.set(this.kind);
    setText(this.hint, details.length < MOST ? HINTS[this.kind] : `${MOST} details are the most. Undo one to plant another.`);
    [this.undo.disabled, this.clear.disabled, this.pair.hidden] = [!details.length, !details.length, details.length > 0];
    [this.invitation.hidden, this.table.hidden, this.directions.hidden] = [details.length > 0, !details.length, !this.unseen?.length];
    this.compass.show(this.unseen);
    this.tabulate(isCurrent ? answer.kept : null);
    const plain = { wanted: images.truth ?? last?.npn ?? images.network, baseline: last?.baseline ?? images.linear, npn: last?.npn ?? images.network };
    await Promise.all(Object.entries(panels).map(([name, panel]) => panel.show((answer?.images ?? plain)[name], { windowed: true, score: name === "wanted" && !entries.truth ? "NPN's image stands in" : "" })));
    const unanswered = details.filter((detail, at) => !sameDetails(answer?.details.slice(at, at + 1), [detail]));
    this.marks.forEach((marks, at) => Object.assign(marks, { details: at && !isCurrent ? [] : details, sketched: at ? [] : [...unanswered, ...(drawing ? [drawing] : [])] }).draw());
  }

  /** @param {(number[] | null)[] | null} kept */
  tabulate(kept) {
    if (this.listed === (this.listed = JSON.stringify([this.details, kept]))) return;
    const bar = (share, side) => h("td", {}, h(`span.npn-share.${side}`, { style: `--share: ${Math.max(0, Math.min(1, share ?? 0))}` }, share == null ? "…" : percent(Math.max(share, 0))));
    const cells = (at) => (kept && !kept[at] ? h("td", { colspan: 2 }, "It changes nothing here. Try the opposite contrast.") : ["baseline", "npn"].map((side, column) => bar(kept?.[at][column], side)));
    this.rows.replaceChildren(...this.details.map(({ kind }, at) => h("tr", {}, h("th", { scope: "row" }, `${at + 1}  ${capital(kind)}`), cells(at))));
  }
}
