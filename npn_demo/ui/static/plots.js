// Plotly in the page's colours. A plot's element is made once; later figures go through Plotly.react.
import { h, oncePerFrame } from "./dom.js";
import { withTerms } from "./terms/terms.js";

const CONFIG = { displayModeBar: false, doubleClick: "autosize", showTips: false };
const ROLES = ["ink", "muted", "grid", "card", "baseline", "npn", "zone", "other-1", "other-2", "other-3", "other-4", "other-5"];
const plots = new Set();
let palette = null;

let plotly = null;

/** It comes from this server, unless the page has brought it. */
export const loadPlotly = () =>
  (plotly ??= new Promise((resolve, reject) => {
    if (window.Plotly) return resolve();
    if (import.meta.url.startsWith("data:")) return; // a page in one file that has no Plotly keeps its sketches
    document.head.append(Object.assign(document.createElement("script"), { src: new URL("plotly.min.js", import.meta.url).href, onload: resolve, onerror: reject }));
  }));

export function colours() {
  if (!palette) {
    const style = getComputedStyle(document.body);
    palette = Object.fromEntries(ROLES.map((role) => [role, style.getPropertyValue(`--npn-${role}`).trim()]));
    palette.font = style.getPropertyValue("--npn-font");
  }
  return palette;
}

let dark = document.body.classList.contains("dark");
new MutationObserver(() => {
  if (dark === document.body.classList.contains("dark")) return;
  [dark, palette] = [!dark, null];
  plots.forEach((plot) => plot.redraw());
}).observe(document.body, { attributes: true, attributeFilter: ["class"] });

export class Plot {
  constructor(label, className = "npn-plot", config = {}) {
    this.element = h(`div.${className}`, { role: "img", "aria-label": label });
    this.config = { ...CONFIG, ...config };
    this.observer = new ResizeObserver(([{ contentRect }]) => {
      this.size = { width: Math.floor(contentRect.width), height: Math.floor(contentRect.height) };
      if (this.size.width && JSON.stringify(this.size) !== this.drawnAt) this.soon(); // a tab that is opened again still has its plots
    });
    this.soon = oncePerFrame(() => this.redraw());
    this.observer.observe(this.element);
    plots.add(this);
  }

  /** `figure()` gives {data, layout}. It is called again when the size or the theme changes. */
  show(figure) {
    this.figure = figure;
    this.redraw();
  }

  redraw() {
    this.drawnAt = null;
    if (!this.figure || !(this.size?.width > 10 && this.size.height > 10)) return;
    this.drawnAt = JSON.stringify(this.size);
    if (this.sketch?.draws) return this.sketch.draw(this.figure(), this.size);
    const { data, layout } = this.figure();
    const { ink, font } = colours();
    const shared = { ...this.size, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", font: { color: ink, family: font, size: 12 } };
    const fresh = !this.element.on;
    Plotly.react(this.element, data, { uirevision: "kept", ...shared, ...layout }, this.config);
    if (fresh) for (const [name, listener] of Object.entries(this.listeners ?? {})) this.element.on(name, listener);
  }

  remove() {
    plots.delete(this);
    this.observer.disconnect();
    this.figure = null;
    Plotly.purge(this.element);
  }
}

export function axis(title, options = {}) {
  const { grid, muted } = colours();
  return { title: { text: title, standoff: 4, font: { size: 11, color: muted } }, gridcolor: grid, linecolor: grid, zeroline: false, automargin: true, tickfont: { size: 11, color: muted }, ...options };
}

export const logAxis = (title, options = {}) => axis(title, { type: "log", tickformat: ",~g", minorloglabels: "complete", nticks: 4, ...options });

export function chart(xaxis, yaxis, options = {}) {
  const { card, grid, ink } = colours();
  const hoverlabel = { bgcolor: card, bordercolor: grid, font: { color: ink } };
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } };
  return { xaxis, yaxis, margin: { l: 44, r: 10, t: 6, b: 34 }, showlegend: false, legend, hovermode: "x unified", hoverlabel, ...options };
}

/** One value for each iteration, from 1. */
export const line = (name, y, color, style = {}) =>
  ({ type: "scatter", mode: y.length > 1 ? "lines" : "markers", name, x0: 1, dx: 1, y: Array.from(y), marker: { color }, line: { color, width: 2.5, ...style }, yhoverformat: ".4g" });

export const level = (name, value, total, color) =>
  ({ type: "scatter", mode: "lines", name, x: [0.5, total + 0.5], y: [value, value], line: { color, width: 1.5, dash: "dash" }, hoverinfo: "skip" });

/** Runs of consecutive iterations, as [first, last]. */
export function spans(iterations) {
  const runs = [];
  for (const iteration of iterations) {
    if (runs.at(-1)?.[1] === iteration - 1) runs.at(-1)[1] = iteration;
    else runs.push([iteration, iteration]);
  }
  return runs;
}

/** Shading behind those iterations, as one shape. */
export function zone(runs) {
  const path = runs.map(([first, last]) => `M${first - 0.5},0H${last + 0.5}V1H${first - 0.5}Z`).join("");
  return path ? [{ type: "path", path, yref: "paper", fillcolor: colours().zone, line: { width: 0 }, layer: "below" }] : [];
}

export const key = (role, text, dashed = false) => h(`span.npn-key.${role}${dashed ? ".dashed" : ""}`, {}, withTerms(text));

/** `heading` is a title, or a title and a hint on how to read the chart. */
export function figure(heading, plot, ...keys) {
  const [title, hint] = [heading].flat();
  return h("figure.npn-chart", {}, h("figcaption", {}, h("b", {}, withTerms(title)), hint && h("span", {}, withTerms(hint)), hint && h("div.npn-keys", {}, keys), !hint && keys), plot.element);
}
