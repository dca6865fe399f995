// A run's three plots. With no ground truth they show what can still be known: the residual and φ.
import { digits, h } from "./dom.js";
import { Sketch } from "./pictures/sketch.js";
import { Plot, axis, chart, colours, figure, key, level, line, loadPlotly, logAxis, spans, zone } from "./plots.js";

const SETTLE_MILLISECONDS = 150;
export const NO_CIZ = "The CIZ, where NPN helps, is not shown: only NPN starts from the network's image, so it has a head start. To see the CIZ, set Warm start to Off or Both.";

/** From zero, a solver's first iterates are far off. The axis shows where the curves differ. */
export function upperRange(curves, depth = 12) {
  const values = curves.flat().filter(Number.isFinite);
  const [top, lowestEnd] = [Math.max(...values), Math.min(...curves.map((curve) => curve.at(-1) ?? Infinity))];
  const bottom = Math.min(Math.max(Math.min(...values), top - depth), lowestEnd);
  const margin = 0.05 * (top - bottom) + 0.05;
  return [bottom - margin, top + margin];
}

/** The first step is measured from zero, so it always removes most of the error. The axis is for those after it. */
export function ratioAxis({ baseline, npn }) {
  const later = [baseline, npn].flatMap(({ ratio }) => ratio.slice(1));
  return axis("", { range: [Math.min(0.9, ...later) - 0.02, Math.min(2, Math.max(1, ...later)) + 0.02] });
}

const sideKeys = () => [key("baseline", "baseline"), key("npn", "NPN")];

export class Curves {
  constructor() {
    const make = (label) => new Plot(label);
    this.plots = { psnr: make("PSNR by iteration"), projection: make("Projection error by iteration"), ratio: make("Error ratio by iteration"), residual: make("Residual by iteration"), phi: make("φ by iteration") };
    const { psnr, projection, ratio, residual, phi } = this.plots;
    this.shippedKey = key("other-1", "shipped network", true);
    this.rivalKey = key("other-2", "best without NPN", true);
    this.zoneKeys = [key("zone", "CIZ, predicted"), key("zone", "CIZ, observed")];
    this.noZone = h("span", { title: NO_CIZ, hidden: true }, "no CIZ: the starts differ");
    this.known = [
      figure(["Image quality, PSNR", "higher is better"], psnr, ...sideKeys(), key("muted", "network alone, no solver", true), this.rivalKey, this.shippedKey),
      figure(["Error in the missing part", "lower is better"], projection, key("muted", "error of the guess", true), this.zoneKeys[0]),
      figure(["Share of error left per step", "1 = no progress"], ratio, this.zoneKeys[1], this.noZone),
    ];
    this.blind = [figure(["Distance from the measurement", "lower fits more closely"], residual, ...sideKeys()), figure(["Distance from the guess, φ", "lower follows it more closely"], phi)];
    this.blind[1].classList.add("npn-technical");
    this.choicePlot = new Plot("Test error by γ");
    this.choice = figure(["Auto's test of each γ", "lower is better"], this.choicePlot, key("npn.dot", "chosen"));
    const panels = [...this.known, ...this.blind, this.choice];
    ["psnr", "projection_error", "ratio", "residual", "phi", "choice"].forEach((name, at) => (panels[at].dataset.panel = name));
    this.element = h("div.npn-curves", {}, panels);
    this.blind.forEach((element) => (element.hidden = true));
    this.shippedKey.hidden = this.rivalKey.hidden = this.choice.hidden = true;
    [this.sources, this.cursors] = [[], {}];
    for (const [name, plot] of Object.entries(this.plots)) {
      plot.sketch = new Sketch();
      plot.element.append(plot.sketch.canvas, (this.cursors[name] = h("i.npn-cursor", { hidden: true })));
      plot.listeners = { plotly_afterplot: () => this.mark(name), plotly_relayout: () => this.mark(name) };
    }
  }

  /** While `streaming`, and until Plotly has loaded, the plots are only sketched: the solver needs the processor. */
  show(run, iteration, pinned, streaming, rival) {
    const hasTruth = "network" in run.setup.references;
    this.known.forEach((element) => (element.hidden = !hasTruth));
    this.blind.forEach((element) => (element.hidden = hasTruth));
    [this.shippedKey.hidden, this.rivalKey.hidden, this.choice.hidden] = [!run.shipped, !apart(rival, run), !run.setup.choice?.gammas.length];
    this.noZone.hidden = run.setup.shares_start;
    this.zoneKeys.forEach((element) => (element.hidden = !run.setup.shares_start));
    this.rivalKey.title = rival?.title ?? "";
    this.iteration = iteration;
    const sources = [run.setup, run.curves, run.shipped, pinned, rival, streaming];
    const figures = figuresOf(run, pinned, apart(rival, run));
    if (sources.some((source, at) => source !== this.sources[at])) {
      if (run.setup !== this.sources[0] || run.curves !== this.sources[1]) this.sketching(true);
      [this.sources, this.range] = [sources, iterationRange(run, pinned)];
      for (const [name, each] of Object.entries(figures)) this.plots[name].show(each);
      clearTimeout(this.timer);
      if (!streaming) this.timer = setTimeout(() => loadPlotly().then(() => this.sources === sources && this.settle(run, figures)), SETTLE_MILLISECONDS);
    }
    Object.keys(figures).forEach((name) => this.mark(name));
  }

  sketching(on) {
    this.element.classList.toggle("sketched", on);
    for (const { sketch } of Object.values(this.plots)) [sketch.draws, sketch.canvas.hidden] = [on, !on];
  }

  settle({ setup }, figures) {
    if (!this.plots.psnr.sketch.draws) return;
    this.sketching(false);
    Object.keys(figures).forEach((name) => this.plots[name].redraw());
    this.choicePlot.show(() => choiceFigure(setup));
  }

  /** The cursor lies over the plot, so that scrubbing draws no plot again. */
  mark(name) {
    const { element, sketch } = this.plots[name];
    const drawn = !sketch.draws && element._fullLayout;
    const [{ l, r, t, b }, [first, last]] = drawn ? [drawn._size, drawn.xaxis.range] : [chart().margin, this.range];
    const share = (this.iteration - first) / (last - first);
    this.cursors[name].hidden = !(share >= 0 && share <= 1);
    Object.assign(this.cursors[name].style, { left: `calc(${l}px + ${share} * (100% - ${l + r}px))`, top: `${t}px`, bottom: `${b}px` });
  }
}

const iterationRange = (run, pinned) => [0.5, Math.max(run.setup.total, pinned?.setup.total ?? 0) + 0.5];

/** The best result without NPN, unless it is the network alone, which has its line already. */
const apart = (rival, run) => (rival?.psnr > run.setup.references.network?.psnr + 1e-3 ? rival : null);

function choiceFigure({ choice, settings }) {
  const { gammas = [], errors = [] } = choice ?? {};
  const chosen = gammas.map((gamma) => gamma === settings.npn.gamma);
  const marker = { color: chosen.map((is) => colours()[is ? "npn" : "ink"]), size: chosen.map((is) => (is ? 13 : 6)), opacity: 1 };
  const data = [{ type: "scatter", mode: "lines+markers", name: "error", x: gammas.map((gamma) => digits(gamma, 2)), y: [...errors], line: { color: colours().ink, width: 1.5 }, marker, yhoverformat: ".3f" }];
  return { data, layout: chart(axis("trust γ", { type: "category", tickfont: { size: 10, color: colours().muted } }), errors.some((error) => error > 10) ? logAxis("") : axis("")) };
}

/** By plot, a function that gives its figure in the present colours. */
function figuresOf(run, pinned, rival) {
  const { total, references, g_error } = run.setup;
  const length = Math.max(total, pinned?.setup.total ?? 0);
  const sides = (name) => [
    ...["baseline", "npn"].flatMap((side) => (pinned ? [line(`earlier ${side === "npn" ? "NPN" : side}`, pinned.curves[side][name], colours()[side], { dash: "dot", width: 2 })] : [])),
    line("baseline", run.curves.baseline[name], colours().baseline),
    line("NPN", run.curves.npn[name], colours().npn),
  ];
  const layout = (yaxis, shapes = []) => chart(axis("iteration", { range: iterationRange(run, pinned) }), yaxis, { shapes });
  const plain = (name) => () => ({ data: sides(name), layout: layout(logAxis("")) });
  if (!references.network) return { residual: plain("residual"), phi: plain("phi") };
  return {
    psnr() {
      const shipped = run.shipped ? [line("NPN, shipped network", run.shipped.psnr, colours()["other-1"], { dash: "dash", width: 2 })] : [];
      const best = rival ? [level("best without NPN", rival.psnr, length, colours()["other-2"])] : [];
      const data = [level("network alone", references.network.psnr, length, colours().muted), ...best, ...shipped, ...sides("psnr")];
      return { data, layout: layout(axis("", { range: upperRange(data.map((trace) => trace.y)) })) };
    },
    projection: () => ({
      data: [level("error of the guess", g_error, length, colours().muted), ...sides("projection_error")],
      layout: layout(logAxis(""), zone(run.predicted ? [[1, run.predicted]] : [])),
    }),
    ratio: () => ({ data: sides("ratio"), layout: layout(ratioAxis(run.curves), zone(spans(run.observed))) }),
  };
}
