// The Compare tab.
import { card, experimentLine, table } from "./card.js";
import { Channel } from "./channel.js";
import { ticks } from "./controls.js";
import { upperRange } from "./curves.js";
import { button, decibels, h, percent, save, toggle } from "./dom.js";
import { ERROR_RANGE, Gallery, errorMap, scaleBar } from "./images.js";
import { Plot, axis, chart, colours, figure, logAxis } from "./plots.js";
import { ask, on, ready, task } from "./state.js";
import { withTerms } from "./terms/terms.js";

const FIRST_TICKED = ["network", "pnp-fista", "pnp-fista+npn", "pnp-admm", "pnp-admm+npn"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "star", "cross", "triangle-down", "pentagon", "hexagram"];

/** Colour says whether NPN is on. Dashes and the last marker tell the methods of one colour apart. */
function trace(method, methods) {
  const rank = methods.filter(({ kind }) => kind === method.kind).indexOf(method);
  const color = colours()[method.kind] ?? colours()["other-1"];
  const sizes = method.psnr.map((_, at) => (at === method.psnr.length - 1 ? 10 : 0));
  return { type: "scatter", mode: method.iterations ? "lines+markers" : "markers", name: method.title, x: [...method.seconds], y: [...method.psnr], line: { color, width: 2, dash: DASHES[rank % 5] }, marker: { color, size: sizes, symbol: SYMBOLS[rank % 10], opacity: 1 } };
}

/** A range that holds at least two powers of ten, so that the axis always has labels. */
function decades(methods) {
  const powers = methods.flatMap(({ seconds }) => [...seconds]).map((time) => Math.log10(Math.max(time, 1e-4)));
  return [Math.floor(Math.min(-1, ...powers)) - 0.05, Math.max(0, ...powers) + 0.1];
}

export async function mount(root, { config, trigger }) {
  await ready;
  const choice = ticks("Methods", () => channel.refresh());
  const offer = () => choice.offer(Object.entries(task().methods), FIRST_TICKED);
  const [gallery, plot, scores] = [new Gallery(), new Plot("PSNR against time", "npn-plot.tall"), h("div", { role: "group", "aria-label": "Scores", tabindex: 0 })];
  const glossary = h("ul");
  const budgets = h("p", {}, withTerms(`${config.budgets} The small networks were not trained on inpainting, on MRI with several coils, or on real scans.`));
  const scale = scaleBar("heat", "no error", `${percent(ERROR_RANGE)} of white`);
  let [latest, errors] = [null, false];

  const draw = () => {
    [scale.hidden, budgets.hidden] = [!errors, !("dnsn" in task().methods)];
    if (!latest) return;
    const { truth, shape, white } = latest;
    const methods = [...latest.methods];
    gallery.show(shape, [
      { title: "True image", source: truth },
      ...methods.map(({ title, kind, image, psnr }) => ({ title, role: kind === "direct" ? "other-1" : kind, source: errors ? errorMap(image, truth) : image, score: decibels(psnr.at(-1)) })),
    ], white);
    const rows = methods.map((m) => [m.title, m.psnr.at(-1).toFixed(2), m.best.toFixed(2), m.ssim.toFixed(3), m.seconds.at(-1).toFixed(3), m.iterations ? String(m.iterations) : "–"]);
    scores.replaceChildren(table(["Method", "PSNR, dB", "Best PSNR", "SSIM", "Seconds", "Iterations"], rows));
    glossary.replaceChildren(...methods.map(({ title, about }) => h("li", {}, h("b", {}, title), `: ${about}`)));
    plot.show(() => ({
      data: methods.map((method) => trace(method, methods)),
      layout: chart(logAxis("seconds", { dtick: 1, range: decades(methods) }), axis("", { range: upperRange(methods.map(({ psnr }) => [...psnr]), 8) }), { showlegend: true, hovermode: "closest" }),
    }));
  };
  const csv = button("Download CSV", () => save("npn-comparison.csv", "text/csv", latest.csv));
  const channel = new Channel(root, trigger, () => ({ ...ask(), ticked: choice.values() }), (data) => ((latest = data), draw()));
  channel.onmark = (stale) => (csv.disabled = stale || !latest?.csv);
  on("change", () => (offer(), channel.mark()));
  offer();
  draw();
  channel.mark();
  const line = experimentLine();
  line.append(" ", button("Go to the map of where NPN helps", () => {
    document.querySelector("#benefit").scrollIntoView();
    document.querySelector("#benefit h2")?.focus({ preventScroll: true });
  }));
  root.append(line);
  card(
    root, channel, "Methods on one problem",
    "Each method rebuilds the image from the same measurement. Higher PSNR and SSIM mean closer to the true image. NPN's times include the network's guess.",
    choice.element,
    h("div.npn-tools.wrap", {}, toggle("Actual error", (pressed) => ((errors = pressed), draw())), button("Reset zoom", () => gallery.zoom.reset()), csv, scale),
    gallery.element,
    h("div.npn-halves", {}, scores, figure(["Image quality against time", "PSNR in dB; higher and further left is better"], plot)),
    h("div.npn-about", {}, glossary, budgets),
  );
}
