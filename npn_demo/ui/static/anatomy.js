// Design S: what this S is, beside H.
import { card, experimentLine, strip } from "./card.js";
import { Channel } from "./channel.js";
import { h, percent, setText } from "./dom.js";
import { designControls } from "./form.js";
import { ImagePanel } from "./images.js";
import { Plot, axis, chart, colours, figure, key } from "./plots.js";
import { ask, on, ready } from "./state.js";

const MEASURES = {
  leakage: ["Leakage", "How much of S lies outside the null space. Zero is ideal.", (value) => value.toFixed(3)],
  coverage: ["Coverage", "The share of this image's null-space energy that S sees.", percent],
  g_relative_error: ["G's relative error", "How far G(y) is from Sx*. Predicting nothing scores 100%.", percent],
};

export async function mount(root, { trigger }) {
  await ready;
  const controls = designControls();
  const maps = { H: new ImagePanel("H measures"), S: new ImagePanel("S measures") };
  const [rows, note, plot] = [h("div.npn-rows"), h("span"), new Plot("Singular values")];
  const values = Object.fromEntries(Object.keys(MEASURES).map((name) => [name, h("dd", {}, "…")]));

  const channel = new Channel(root, trigger, ask, (data, update) => {
    controls.refresh(data.room);
    maps.H.show(data.maps.H, { linked: false, score: `m = ${data.m}` });
    maps.S.show(data.maps.S, { linked: false, score: `p = ${data.p}` });
    const strips = ["H", "S"].filter((name) => data.rows[name].length).flatMap((name) => [h("b", {}, `First rows of ${name}`), strip(name, data.rows[name])]);
    rows.replaceChildren(h("small", {}, `Maps are over the ${data.space}.`), ...strips);
    for (const [name, [, , format]] of Object.entries(MEASURES)) setText(values[name], data[name] != null ? format(data[name]) : update.state === "done" ? "–" : "…");
    setText(note, data.singular?.note ?? "");
    if (!data.singular) return plot.show(() => ({ data: [], layout: chart(axis("index / n", { range: [0, 1] }), axis("", { range: [0, 1] })) }));
    const curve = (name, { x, y }, color, dash) => ({ type: "scatter", mode: "lines", name, x: [...x], y: [...y], line: { color, width: 2.5, dash }, yhoverformat: ".3g" });
    plot.show(() => ({
      data: [curve("[H; S]", data.singular.stack, colours().npn), curve("H", data.singular.H, colours().baseline, "dash")],
      layout: chart(axis("index / n", { range: [0, 1] }), axis("", { rangemode: "tozero" })),
    }));
  });
  on("change", () => controls.refresh());
  controls.refresh();
  const measures = Object.entries(MEASURES).map(([name, [title, help]]) => h("div", {}, h("dt", {}, title), values[name], h("dd.help", {}, help)));
  root.append(experimentLine());
  card(
    root, channel, "What this S is", "H measures some patterns of the image and misses the rest, its null space. S picks which of the missed ones G predicts. A singular value says how strongly one pattern is measured: at zero, the data say nothing of it.",
    h(
      "div.npn-anatomy",
      {},
      h("div", {}, h("div.npn-form", {}, controls.element), h("dl.npn-measures", {}, measures)),
      h("div", {}, h("div.npn-row", {}, maps.H.element, maps.S.element), rows),
      figure("Singular values", plot, key("baseline", "H", true), key("npn", "[H; S]"), note),
    ),
  );
}
