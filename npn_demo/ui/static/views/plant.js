// Plant a detail, and see how much of it each side keeps. The server measures it and solves again.
import { button, capital, h, percent, setText } from "../dom.js";
import { ImagePanel } from "../images.js";
import { Compass } from "./compass.js";
import { Marks } from "./marks.js";
import { shapeAt, shifted } from "./shapes.js";
import { liveSlider, named, segments } from "./widgets.js";

/** @typedef {{kind: string, points: number[][], angle: number, contrast: number}} Detail As in `solve/planting.py`. */

const [MOST, MOST_POINTS, CONTRAST] = [6, 100, 0.4];
const SHORTEST = 0.02; // of the part in sight; a shorter drag is a click
const REACH = 12; // CSS pixels around a shape in which it can be picked up
const KEPT = 0.5; // of its contrast; a shape with less counts as lost
const HINTS = { needle: "Click or drag on the first picture to add a needle.", spot: "Click on the first picture to add a spot.", letter: "Click on the first picture to add the letter E.", drawing: "Draw on the first picture." };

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
    /** @type {{at: number, from: number[]} | null} Set while `drawing` is a planted shape that is being moved. */
    this.moving = null;
    this.kind = "needle";
    const panel = (key, title, role, name) => named(key, new ImagePanel(title, { zoom, role, name, explorable: key !== "planted" }));
    this.panels = { wanted: panel("planted", "What is really there", "plain", "The image to plant on"), baseline: panel("planted-baseline", "Without NPN", "baseline", "With the shapes: baseline"), npn: panel("planted-npn", "With NPN", "npn", "With the shapes: NPN") };
    this.marks = Object.values(this.panels).map(({ picture }) => new Marks(picture));
    this.kinds = segments("What to plant", { needle: "Needle", spot: "Spot", letter: "Letter", drawing: "Drawing" }, (kind) => ((this.kind = kind), onchange()));
    this.contrast = liveSlider("Contrast, from dark to bright", { min: -0.8, max: 0.8, step: 0.05, value: CONTRAST }, () => {});
    this.contrast.input.addEventListener("change", () => this.set(this.details.map((detail) => ({ ...detail, contrast: this.contrast.input.valueAsNumber }))));
    this.pair = button("Plant two needles", () => this.set([[0.33, 0.57], [0.66, 0.55]].map((point, at) => this.detail("needle", point, at))));
    this.clear = button("Remove all", () => this.set([]));
    this.unzoom = button("Zoom out", () => zoom.reset(), { hidden: true });
    zoom.listeners.add(() => (this.unzoom.hidden = zoom.box.side === 1));
    this.hint = h("p.npn-hint");
    this.rows = h("tbody");
    this.compass = new Compass();
    this.table = h("table.npn-kept", { "aria-live": "polite" }, h("thead", {}, h("tr", {}, ["Contrast left", "Without NPN", "With NPN"].map((head) => h("th", { scope: "col" }, head)), h("td"))), this.rows, h("caption", {}, `A shape counts as kept if at least ${percent(KEPT)} of its contrast is left.`));
    this.invitation = h("p.npn-reading", {}, "Would a small needle show up in the result? Plant one. The image is then measured and rebuilt again, with the needle in it.");
    this.directions = h("p.npn-directions", {}, this.compass.element, h("span", {}, "The X-rays run in the striped directions. The scan barely sees a needle that points in a pink direction."));
    const tools = h("div.npn-side.npn-planting", {}, this.kinds.element, this.hint, this.contrast.element, h("div.npn-tools.wrap", {}, this.pair, this.clear, this.unzoom));
    const findings = h("div.npn-findings", { "data-panel": "kept" }, h("div", {}, this.invitation, this.table), this.directions);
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
    const under = (event) => (this.isLive ? shapeAt(this.details, pointOf(event), (REACH * picture.zoom.box.side) / picture.frame().width) : -1);
    on("pointerdown", (event) => {
      const at = under(event);
      if (event.button || !event.isPrimary || !this.isLive || (at < 0 && this.details.length >= MOST)) return;
      picture.element.setPointerCapture(event.pointerId);
      this.moving = at < 0 ? null : { at, from: pointOf(event) };
      this.drawing = this.details[at] ?? this.detail(this.kind, pointOf(event), this.details.filter(({ kind }) => kind === "needle").length);
      this.onchange();
    });
    on("pointermove", (event) => {
      picture.element.classList.toggle("over-shape", this.drawing ? Boolean(this.moving) : under(event) >= 0);
      if (!this.drawing || !event.isPrimary) return;
      const [{ kind, points }, point] = [this.drawing, pointOf(event)];
      const moved = (from) => Math.hypot(point[0] - from[0], point[1] - from[1]) > SHORTEST * picture.zoom.box.side;
      if (this.moving) this.drawing = shifted(this.details[this.moving.at], point.map((place, axis) => place - this.moving.from[axis]));
      else if (kind === "needle") this.drawing.points = moved(points[0]) ? [points[0], point] : [points[0]];
      else if (kind !== "drawing") this.drawing.points = [point];
      else if (moved(points.at(-1)) && points.length < MOST_POINTS) points.push(point);
      this.onchange();
    });
    on("pointercancel", () => (this.drawing = null));
    on("lostpointercapture", () => {
      const { details, drawing, moving } = this;
      [this.drawing, this.moving] = [null, null];
      this.set(drawing ? details.toSpliced(moving?.at ?? details.length, 1, drawing) : details);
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
    setText(this.hint, `${details.length < MOST ? HINTS[this.kind] : `You can plant ${MOST} shapes at most.`}${details.length ? " Drag a shape to move it." : ""}`);
    [this.clear.hidden, this.pair.hidden] = [!details.length, details.length > 0];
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
    const bar = (share, side) => h("td", {}, h(`span.npn-share.${side}`, { style: `--share: ${Math.max(0, Math.min(1, share ?? 0))}` }, share == null ? "…" : `${Math.round(100 * share) >= 100 * KEPT ? "kept" : "lost"}, ${percent(Math.max(share, 0))}`));
    const remover = (at) => button("✕", () => this.set(this.details.toSpliced(at, 1)), { "aria-label": `Remove shape ${at + 1}`, title: "Remove this shape" });
    const cells = (at) => (kept && !kept[at] ? h("td", { colspan: 2 }, "It changes nothing here. Try the opposite contrast.") : ["baseline", "npn"].map((side, column) => bar(kept?.[at][column], side)));
    this.rows.replaceChildren(...this.details.map(({ kind }, at) => h("tr", {}, h("th", { scope: "row" }, `${at + 1}  ${capital(kind)}`), cells(at), h("td", {}, remover(at)))));
  }
}
