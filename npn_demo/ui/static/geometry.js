// The toy in ℝ³. Plotly keeps each camera through every update.
import { Channel } from "./channel.js";
import { select, slider } from "./controls.js";
import { capital, h, oncePerFrame, setText, toggle } from "./dom.js";
import { Plot, colours, figure, key } from "./plots.js";
import { stored } from "./train/owner.js";

const xyz = ([x, y, z]) => ({ x, y, z });
const sheet = (name, points, color, opacity) =>
  ({ type: "surface", name, ...xyz(points), colorscale: [[0, color], [1, color]], showscale: false, opacity, hoverinfo: "name", lighting: { ambient: 0.8, diffuse: 0.4 } });
const plane = (name, corners, color, opacity) => ({ type: "mesh3d", name, ...xyz(corners), i: [0, 0], j: [1, 2], k: [2, 3], color, opacity, hoverinfo: "name", lighting: { ambient: 1, diffuse: 0 } });
const path = (name, points, color, options = {}) => ({ type: "scatter3d", name, ...xyz(points), mode: "lines+markers", line: { color, width: 5 }, marker: { color, size: 2.5 }, ...options });
const dot = (name, point, color, symbol) => path(name, point.map((value) => [value]), color, { mode: "markers", marker: { color, size: 6, symbol } });
/** A surface as a net of lines, so that two can be told apart where they cross. */
const net = (name, points, color) => path(name, points.map((rows) => rows.flatMap((row) => [...row, null])), color, { mode: "lines", line: { color, width: 3 } });

function scene(plot, eye, ranges = [], titles = ["x₁", "x₂", "x₃"]) {
  const { grid, muted } = colours();
  const axis = (index) => ({ title: { text: titles[index] }, range: ranges[index], gridcolor: grid, zerolinecolor: grid, color: muted, showbackground: false, showspikes: false, nticks: 5 });
  const camera = plot.element._fullLayout?.scene?._scene?.getCamera() ?? { eye, center: { x: 0, y: 0, z: -0.12 } };
  return { scene: { xaxis: axis(0), yaxis: axis(1), zaxis: axis(2), aspectmode: "cube", camera }, margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false };
}

function spaceFigure(plot, { space, regions }) {
  const colour = colours();
  const end = (points) => points.map((values) => values.at(-1));
  const reach = Math.max(1.25, ...space.truth.slice(0, 2).map((value) => Math.abs(value) + 0.3));
  const data = [
    sheet("data surface", regions.inside.points.truth, colour["other-1"], 0.45),
    ...space.planes.map((corners, row) => plane(`measurement ${row + 1}`, corners, colour.muted, 0.2)),
    plane("the guess", space.added, colour.npn, 0.35),
    path("null line", space.line, colour.ink, { mode: "lines", line: { color: colour.ink, width: 4, dash: "dash" } }),
    path("baseline", space.baseline, colour.baseline),
    path("NPN", space.npn, colour.npn),
    dot("baseline's answer", end(space.baseline), colour.baseline, "circle"),
    dot("NPN's answer", end(space.npn), colour.npn, "circle"),
    dot("truth", space.truth, colour.ink, "diamond-open"),
  ];
  return { data, layout: scene(plot, { x: 1.55, y: 0.55, z: 0.45 }, [[-reach, reach], [-reach, reach], [-0.8, Math.max(1.7, space.truth[2] + 0.4)]]) };
}

function regionFigure(plot, region, titles) {
  const colour = colours();
  const data = [sheet("truth", region.truth, colour["other-1"], 0.5), net("NPN's network", region.g, colour.npn), net("direct network", region.direct, colour["other-2"])];
  return { data, layout: scene(plot, { x: 1.6, y: -1.6, z: 0.6 }, [], titles) };
}

export function mount(root, { config, trigger }) {
  const kept = JSON.parse(stored("sessionStorage", "npn-geometry") ?? "{}");
  const toy = Object.fromEntries(config.fields.map((field) => [field.name, kept[field.name] ?? field.default]));
  const plots = { space: new Plot("The toy problem in three dimensions", "npn-scene"), inside: new Plot("Both networks inside the training disc", "npn-scene"), outside: new Plot("Both networks far from the training disc", "npn-scene") };
  const sentences = { space: h("p.npn-verdict"), inside: h("p"), outside: h("p") };
  let [latest, drawnRegions, projected] = [null, null, kept.projected ?? true];
  const keep = () => stored("sessionStorage", "npn-geometry", JSON.stringify({ ...toy, projected }));

  const draw = oncePerFrame(() => {
    const data = latest;
    const [baseline, npn] = data.space.misses.map((miss) => miss.toFixed(3));
    root.dataset.step = data.step;
    setText(sentences.space, data.step < data.steps ? `Training both networks: step ${data.step} of ${data.steps}…` : `Distance from the true point: ${npn} with NPN, and ${baseline} without it. Lower is better.`);
    plots.space.show(() => spaceFigure(plots.space, data));
    if (drawnRegions === (drawnRegions = data.regions)) return;
    for (const [name, region] of Object.entries(data.regions)) {
      setText(sentences[name], region.sentence);
      plots[name].show(() => (projected ? regionFigure(plots[name], region.projections, ["y₁", "y₂", "Sx"]) : regionFigure(plots[name], region.points)));
    }
  });
  const channel = new Channel(root, trigger, () => ({ toy: { ...toy } }), (data) => ((latest = data), draw()));

  const controls = config.fields.map((field) => {
    const options = field.choices.map((name) => [name, capital(name)]);
    const change = (value) => {
      toy[field.name] = value ?? field.default;
      control.set(toy[field.name], options.length ? options : {});
      keep();
      channel.refresh();
    };
    const control = options.length ? select(field.title, field.help, change) : slider({ ...field, step: field.max > 10 ? 5 : 0.05 }, change);
    control.set(toy[field.name], options.length ? options : {});
    return control.element;
  });
  const keys = [key("other-1.zone-like", "surface"), key("muted.zone-like", "measurements"), key("ink", "null line", true), key("zone", "the guess"), key("baseline", "baseline"), key("npn", "NPN"), key("ink.point", "true point")];
  const networks = () => [key("other-1.zone-like", "true"), key("npn", "NPN's network"), key("other-2", "direct network")];
  const view = toggle("Show the missing number", (pressed) => {
    [projected, drawnRegions] = [pressed, null];
    keep();
    if (latest) draw();
  }, { "aria-pressed": String(projected), title: "On: the height is the missing number, Sx, above the two measured ones. Off: the points themselves." });
  root.append(
    h(
      "div.npn-geometry",
      {},
      h("div.npn-form", {}, controls),
      h("div.npn-space", {}, sentences.space, channel.message, figure("Drag to rotate", plots.space, ...keys)),
      h("div.npn-regions", {}, h("div.npn-tools", {}, view), figure("Where both networks trained", plots.inside, ...networks()), sentences.inside, figure("Far from their training", plots.outside, ...networks()), sentences.outside),
    ),
  );
}
