// A run's three plots. With no ground truth they show what can still be known: the residual and φ.
import { h } from "./dom.js";
import { Plot, axis, chart, colours, figure, key, level, line, logAxis, spans, zone } from "./plots.js";

const REST = 8; // times as long as a plot took to draw

/** From zero, a solver's first iterates are far off. The axis shows where the curves differ. */
export function upperRange(curves, depth = 12) {
  const values = curves.flat().filter(Number.isFinite);
  const [top, lowestEnd] = [Math.max(...values), Math.min(...curves.map((curve) => curve.at(-1) ?? Infinity))];
  const bottom = Math.min(Math.max(Math.min(...values), top - depth), lowestEnd);
  const margin = 0.05 * (top - bottom) + 0.05;
  return [bottom - margin, top + margin];
}

/** The first step, from zero, always removes most of the error. The axis is for those after it. */
export function ratioAxis({ baseline, npn }) {
  const later = [baseline, npn].flatMap(({ ratio }) => ratio.slice(1));
  return axis("", { range: [Math.min(0.9, ...later) - 0.02, Math.min(2, Math.max(1, ...later)) + 0.02] });
}

export class Curves {
  constructor() {
    const make = (label) => new Plot(label);
    this.plots = { psnr: make("PSNR by iteration"), projection: make("Projection error by iteration"), ratio: make("Error ratio by iteration"), residual: make("Residual by iteration"), phi: make("φ by iteration") };
    const { psnr, projection, ratio, residual, phi } = this.plots;
    this.shippedKey = key("other-1", "shipped G", true);
    this.known = [
      figure("PSNR, dB", psnr, key("muted", "network alone", true), this.shippedKey),
      figure("‖S(xˡ − x*)‖²", projection, key("muted", "G's error", true), key("zone", "predicted CIZ")),
      figure("Error ratio Rˡ", ratio, key("zone", "observed CIZ")),
    ];
    this.blind = [figure("Residual ‖Hxˡ − y‖²", residual), figure("φ = ‖G(y) − Sxˡ‖²", phi)];
    this.element = h("div.npn-curves", {}, this.known, this.blind);
    this.blind.forEach((element) => (element.hidden = true));
    this.shippedKey.hidden = true;
    [this.drawn, this.rested, this.cursors] = [{}, 0, {}];
    for (const [name, plot] of Object.entries(this.plots)) {
      plot.element.append((this.cursors[name] = h("i.npn-cursor", { hidden: true })));
      plot.listeners = { plotly_afterplot: () => this.mark(name), plotly_relayout: () => this.mark(name) };
    }
  }

  /** While `streaming`, the plots take turns and rest in between: the solver needs the processor too. */
  show(run, iteration, pinned, streaming) {
    const hasTruth = "network" in run.setup.references;
    this.known.forEach((element) => (element.hidden = !hasTruth));
    this.blind.forEach((element) => (element.hidden = hasTruth));
    this.shippedKey.hidden = !run.shipped;
    const sources = [run.setup, run.curves, run.shipped, pinned];
    const figures = figuresOf(run, pinned);
    const stale = Object.keys(figures).filter((name) => sources.some((source, at) => source !== this.drawn[name]?.sources[at]));
    stale.sort((a, b) => (this.drawn[a]?.at ?? 0) - (this.drawn[b]?.at ?? 0));
    const began = performance.now();
    for (const name of streaming ? stale.slice(0, began > this.rested ? 1 : 0) : stale) {
      this.plots[name].show(figures[name]);
      this.drawn[name] = { sources, at: began };
      this.rested = streaming ? began + REST * (performance.now() - began) : 0;
    }
    this.iteration = iteration;
    Object.keys(figures).forEach((name) => this.mark(name));
  }

  /** The cursor lies over the plot, so that scrubbing draws no plot again. */
  mark(name) {
    const { layout } = this.plots[name].element;
    if (!layout) return;
    const [{ l, r, t, b }, [first, last]] = [layout.margin, layout.xaxis.range];
    const share = (this.iteration - first) / (last - first);
    this.cursors[name].hidden = !(share >= 0 && share <= 1);
    Object.assign(this.cursors[name].style, { left: `calc(${l}px + ${share} * (100% - ${l + r}px))`, top: `${t}px`, bottom: `${b}px` });
  }
}

/** By plot, a function that gives its figure in the present colours. */
function figuresOf(run, pinned) {
  const { total, references, g_error } = run.setup;
  const length = Math.max(total, pinned?.setup.total ?? 0);
  const sides = (name) => [
    ...["baseline", "npn"].flatMap((side) => (pinned ? [line(`pinned ${side === "npn" ? "NPN" : side}`, pinned.curves[side][name], colours()[side], { dash: "dot", width: 2 })] : [])),
    line("baseline", run.curves.baseline[name], colours().baseline),
    line("NPN", run.curves.npn[name], colours().npn),
  ];
  const layout = (yaxis, shapes = []) => chart(axis("iteration", { range: [0.5, length + 0.5] }), yaxis, { shapes });
  const plain = (name) => () => ({ data: sides(name), layout: layout(logAxis("")) });
  if (!references.network) return { residual: plain("residual"), phi: plain("phi") };
  return {
    psnr() {
      const shipped = run.shipped ? [line("NPN, shipped G", run.shipped.psnr, colours()["other-1"], { dash: "dash", width: 2 })] : [];
      const data = [level("network alone", references.network.psnr, length, colours().muted), ...shipped, ...sides("psnr")];
      return { data, layout: layout(axis("", { range: upperRange(data.map((trace) => trace.y)) })) };
    },
    projection: () => ({
      data: [level("G's error", g_error, length, colours().muted), ...sides("projection_error")],
      layout: layout(logAxis(""), zone(run.predicted ? [[1, run.predicted]] : [])),
    }),
    ratio: () => ({ data: sides("ratio"), layout: layout(ratioAxis(run.curves), zone(spans(run.observed))) }),
  };
}
