// A figure of lines, drawn straight on a canvas. While a run streams, Plotly would take the processor from the solver.
import { h } from "../dom.js";
import { colours } from "../plots.js";

const DASHES = { dash: [6, 4], dot: [2, 3] };

/**
 * Round values between `low` and `high`.
 * @param {number} low
 * @param {number} high
 * @returns {number[]}
 */
function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * ([1, 2, 5].find((lead) => (high - low) / (lead * power) <= 5) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(0, Math.floor(high / step) - first + 1) || 0 }, (_, at) => (first + at) * step);
}

export class Sketch {
  constructor() {
    this.canvas = h("canvas.npn-sketch", { hidden: true });
  }

  /**
   * @param {{data: any[], layout: any}} figure As for Plotly, with its range of x given.
   * @param {{width: number, height: number}} size
   */
  draw({ data, layout }, { width, height }) {
    const [pixelsAcross, pixelsDown] = [width, height].map((side) => Math.round(side * devicePixelRatio));
    if (this.canvas.width !== pixelsAcross || this.canvas.height !== pixelsDown) Object.assign(this.canvas, { width: pixelsAcross, height: pixelsDown });
    const [context, { l, r, t, b }, { grid, muted, font }] = [this.canvas.getContext("2d"), layout.margin, colours()];
    const isLog = layout.yaxis.type === "log";
    const scaled = isLog ? Math.log10 : Number;
    const values = data.flatMap((trace) => trace.y.map(scaled)).filter(Number.isFinite);
    const [[first, last], [low, high]] = [layout.xaxis.range, layout.yaxis.range ?? [Math.min(...values) - 0.06, Math.max(...values) + 0.06]];
    const across = (x) => l + ((x - first) / (last - first)) * (width - l - r);
    const down = (y) => height - b - ((y - low) / (high - low)) * (height - t - b);
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, width, height);

    const label = (text, x, y, textAlign) => Object.assign(context, { fillStyle: muted, textAlign }).fillText(text, x, y);
    const rule = (...box) => Object.assign(context, { fillStyle: grid }).fillRect(...box);
    context.font = `11px ${font}`;
    for (const x of ticks(first, last).filter(Number.isInteger)) {
      rule(across(x), t, 1, height - t - b);
      label(x, across(x), height - b + 13, "center");
    }
    for (const y of ticks(low, high)) {
      rule(l, down(y), width - l - r, 1);
      const value = Number((isLog ? 10 ** y : y).toPrecision(isLog ? 2 : 4));
      label(String(value).length > 5 ? value.toExponential(0) : value, l - 2, down(y) + 4, "right");
    }
    label(layout.xaxis.title.text, (l + width - r) / 2, height - 5, "center");

    context.save();
    context.beginPath();
    context.rect(l, t, width - l - r, height - t - b);
    context.clip();
    for (const { path, fillcolor } of layout.shapes) {
      const shape = new Path2D();
      shape.addPath(new Path2D(path), new DOMMatrix([across(1) - across(0), 0, 0, height, across(0), 0]));
      Object.assign(context, { fillStyle: fillcolor }).fill(shape);
    }
    for (const { x, y, line } of data) {
      context.beginPath();
      y.forEach((value, at) => context.lineTo(across(x ? x[at] : at + 1), down(scaled(value))));
      context.setLineDash(DASHES[line.dash] ?? []);
      Object.assign(context, { strokeStyle: line.color, lineWidth: line.width }).stroke();
    }
    context.restore();
  }
}
