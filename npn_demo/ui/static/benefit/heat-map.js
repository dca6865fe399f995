// The map of where NPN helps, with its switch and its sentence. The Compare tab and the tour both show it.
import { decibels, h, setText } from "../dom.js";
import { Plot, axis, chart, colours, loadPlotly } from "../plots.js";
import { segments } from "../views/widgets.js";

/** @typedef {{amount: number | null, noise: number, baseline: number | null, network: number | null, npn: number | null, refusal: string}} Cell */
/**
 * @typedef {object} BenefitMap As `tabs/benefit.py` describes it.
 * @property {string} situation
 * @property {{name: string, title: string, help: string}[]} situations
 * @property {string | null} setting The task's setting that the rows differ in. Null for a map of one row.
 * @property {string} title That setting's title.
 * @property {(number | null)[]} amounts
 * @property {number[]} noises
 * @property {Cell[]} cells Those solved so far, row by row from the bottom.
 * @property {Record<string, (number | null)[]>} leads For each rival, a figure for each of the cells.
 * @property {Record<string, string>} summaries
 * @property {{settings: object, sample: string | null, drops_own_g: boolean}} opening
 */

const RIVALS = { baseline: "Baseline", network: "Network alone", better: "Whichever is better" };
const MARGIN = { l: 56, r: 62, t: 4, b: 42, autoexpand: false };
/** Purple to orange, which colour-blind readers can tell apart. The page's ink is legible on all of each scale. */
const SCALES = { light: ["#9a86d8", "#eceef1", "#f29a38"], dark: ["#6d4bd1", "#272e3a", "#a84d08"] };
/** In dB. A narrower scale would make a tie look like a win, and with a wider one a single cell would pale the rest. */
const [LEAST_RANGE, MOST_RANGE] = [1, 6];
/** @type {Record<string, [number, number]>} */
const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [1, 0], ArrowDown: [-1, 0] };

/** @param {number} lead */
export const signed = (lead) => `${lead > 0 ? "+" : lead < 0 ? "−" : ""}${Math.abs(lead).toFixed(1)}`;

/**
 * Plotly reads its labels as markup, and does not wrap them.
 * @param {string} text
 */
const plain = (text) => text.replace(/(.{1,44})(?: |$)/g, "$1\n").trim().replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`).replaceAll("\n", "<br>");

/**
 * @param {BenefitMap} map
 * @param {number} at
 */
const placeOf = ({ amounts, noises }, at) => ({ row: Math.floor(at / noises.length), column: at % noises.length, amount: amounts[Math.floor(at / noises.length)], noise: noises[at % noises.length] });

/**
 * A cell's settings, and then its figures or why it has none.
 * @param {BenefitMap} map
 * @param {number} at
 * @returns {string[]}
 */
function describe(map, at) {
  const [{ amount, noise }, cell] = [placeOf(map, at), map.cells[at]];
  const place = map.setting ? `${map.title} ${amount}, noise ${noise}` : `Noise ${noise}`;
  if (!cell || cell.refusal) return [place, cell ? `Refused: ${cell.refusal}` : "Not run yet"];
  return [place, `NPN ${decibels(cell.npn)}`, `Baseline at its best ${decibels(cell.baseline)}`, `Network alone ${decibels(cell.network)}`];
}

/**
 * @param {BenefitMap} map
 * @param {(number | null)[]} leads
 * @param {boolean} isNarrow
 */
function figure(map, leads, isNarrow) {
  const { amounts, noises, cells } = map;
  const { ink, muted, grid } = colours();
  /** @param {(at: number) => any} value */
  const table = (value) => amounts.map((_, row) => noises.map((_, column) => value(row * noises.length + column)));
  const largest = Math.max(0, ...leads.map((lead) => Math.abs(lead ?? 0)));
  const range = Math.min(MOST_RANGE, Math.max(LEAST_RANGE, Math.ceil(largest)));
  const scale = SCALES[document.body.classList.contains("dark") ? "dark" : "light"];
  const ticks = { tickvals: [-range, 0, range], ticktext: [`−${range} dB`, "0", `+${range} dB`], tickfont: { size: 11, color: muted } };
  const heat = {
    type: "heatmap", z: table((at) => leads[at] ?? null), zmin: -range, zmax: range, xgap: 3, ygap: 3,
    colorscale: scale.map((colour, at) => [at / 2, colour]), colorbar: { ...ticks, thickness: 9, outlinewidth: 0, x: 1, xpad: 6, ypad: 8 },
    text: table((at) => describe(map, at).map(plain).join("<br>")), hovertemplate: "%{text}<extra></extra>", hoverongaps: true,
  };
  const annotations = cells.map(({ refusal }, at) => {
    const { row, column } = placeOf(map, at);
    return { x: column, y: row, showarrow: false, text: refusal ? "refused" : signed(leads[at]), font: refusal ? { size: isNarrow ? 9 : 11, color: muted } : { size: isNarrow ? 11 : 14, color: ink } };
  });
  const shapes = table((at) => at).flat().filter((at) => leads[at] == null).map((at) => {
    const { row, column } = placeOf(map, at);
    return { type: "rect", x0: column - 0.48, x1: column + 0.48, y0: row - 0.47, y1: row + 0.47, line: { color: cells[at] ? muted : grid, width: 1, dash: cells[at] ? "dot" : "solid" } };
  });
  /** @type {(title: string, values: (number | null)[]) => object} */
  const along = (title, values) => axis(title, { tickvals: values.map((_, at) => at), ticktext: values.map((value) => String(value ?? "")), range: [-0.5, values.length - 0.5], fixedrange: true, automargin: false, showgrid: false, ticks: "" });
  const rows = along(map.setting ? `${plain(map.title)} (more is measured →)` : "", amounts);
  return { data: [heat], layout: chart(along("Noise", noises), rows, { annotations, shapes, margin: MARGIN, hovermode: "closest", uirevision: false }) };
}

export class HeatMap {
  /** @param {string} whenEmpty What to say of a map that has no cells yet. */
  constructor(whenEmpty) {
    this.whenEmpty = whenEmpty;
    /** @type {BenefitMap | null} */
    this.map = null;
    /** @type {((map: BenefitMap, amount: number | null, noise: number) => void) | null} Null where no cell can be opened. */
    this.onopen = null;
    this.rival = "better";
    this.locked = false;
    /** @type {HTMLButtonElement[]} */
    this.buttons = [];
    this.switch = segments("Compare NPN with", RIVALS, (rival) => ((this.rival = rival), this.draw()));
    this.summary = h("p.npn-map-summary", { "data-panel": "map-summary" });
    this.plot = new Plot("Map of NPN's gain");
    Object.assign(this.plot, { listeners: { plotly_click: ({ points: [{ x, y }] }) => this.open(y * this.map.noises.length + x) } });
    // Plotly's cells cannot take the focus, so a button lies over each. The pointer passes through these to Plotly.
    this.grid = h("div.npn-cells", { role: "group", "aria-label": "Cells of the map. The arrow keys move between them.", onkeydown: (event) => this.move(event) });
    this.grid.style.inset = `${MARGIN.t}px ${MARGIN.r}px ${MARGIN.b}px ${MARGIN.l}px`;
    this.reading = h("p.npn-hint.npn-cell-reading", { "aria-hidden": "true" });
    this.refusals = h("ul.npn-refusals");
    this.tools = h("div.npn-tools.wrap", {}, h("b", {}, "Compare NPN with"), this.switch.element);
    this.picture = h("figure.npn-map", { "data-panel": "map" }, this.plot.element, this.grid);
    this.element = h("div.npn-benefit", {}, this.tools, this.summary, this.picture, this.reading, this.refusals);
    this.draw();
  }

  /** @param {BenefitMap | null} map */
  show(map) {
    if (map === this.map) return;
    this.map = map;
    this.draw();
  }

  /** @param {boolean} locked Whether the map is of earlier settings, so that its cells must not open. */
  lock(locked) {
    this.locked = locked;
    for (const button of this.buttons) button.disabled = locked;
  }

  /** @param {number} at */
  open(at) {
    const { amount, noise } = placeOf(this.map, at);
    if (!this.locked) this.onopen?.(this.map, amount, noise);
  }

  /** @param {KeyboardEvent} event */
  move(event) {
    const from = this.buttons.findIndex((button) => button === event.target);
    if (!MOVES[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    event.stopPropagation(); // or the tour would turn its page
    const [{ row, column }, [up, right], columns] = [placeOf(this.map, from), MOVES[event.key], this.map.noises.length];
    if (column + right >= 0 && column + right < columns) this.buttons[(row + up) * columns + column + right]?.focus();
  }

  /** The grid is one stop of the Tab key, at the cell that last had the focus. */
  buildGrid() {
    const { amounts, noises } = this.map;
    this.buttons = Array.from({ length: amounts.length * noises.length }, (_, at) => {
      const { row, column } = placeOf(this.map, at);
      const onfocus = () => {
        this.buttons.forEach((button, each) => (button.tabIndex = each === at ? 0 : -1));
        setText(this.reading, describe(this.map, at).join(" · "));
      };
      return h("button", { type: "button", tabindex: at ? -1 : 0, disabled: this.locked, style: `grid-area: ${amounts.length - row} / ${column + 1}`, onfocus, onblur: () => setText(this.reading, ""), onclick: () => this.open(at) });
    });
    this.grid.replaceChildren(...this.buttons);
  }

  draw() {
    const { map, rival } = this;
    this.switch.set(rival);
    this.element.hidden = !map;
    if (!map) return;
    const leads = map.leads[rival];
    setText(this.summary, map.summaries[rival] || this.whenEmpty);
    this.picture.style.setProperty("--rows", String(map.amounts.length));
    this.picture.classList.toggle("opens", Boolean(this.onopen));
    if (this.buttons.length !== map.amounts.length * map.noises.length) this.buildGrid();
    this.buttons.forEach((button, at) => {
      const [place, ...figures] = describe(map, at);
      const lead = leads[at] == null ? [] : [`${signed(leads[at])} dB`];
      button.setAttribute("aria-label", `${this.onopen ? "Open in Explore: " : ""}${place}: ${[...lead, ...figures].join(", ")}`);
    });
    const reasons = new Set(map.cells.map(({ refusal }) => refusal).filter(Boolean));
    this.refusals.replaceChildren(...[...reasons].map((reason) => h("li", {}, h("b", {}, "Refused: "), reason)));
    loadPlotly().then(() => this.map === map && this.rival === rival && this.plot.show(() => figure(map, leads, this.picture.clientWidth < 480)));
  }
}
