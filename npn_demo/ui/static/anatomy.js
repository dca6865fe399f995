// Design S: what this S is, beside H.
import { card, experimentLine, strip } from "./card.js";
import { Channel } from "./channel.js";
import { h, percent, setText } from "./dom.js";
import { designControls } from "./form.js";
import { ImagePanel } from "./images.js";
import { Plot, axis, chart, colours, figure, key } from "./plots.js";
import { ask, on, ready } from "./state.js";

const MEASURES = {
  leakage: ["Leakage", "How much S overlaps with what H already measures. 0 is best, and 1 is worst.", (value) => value.toFixed(3)],
  coverage: ["Coverage", "How much of this image's missing part lies in S. More lets NPN help more.", percent],
  g_relative_error: ["Error of the guess", "0% is a perfect guess, and 100% is no better than a blank.", percent],
};

export async function mount(root, { trigger }) {
  await ready;
  const controls = designControls();
  const maps = { H: new ImagePanel("Measured, H"), S: new ImagePanel("Guessed, S") };
  const [rows, note, plot] = [h("div.npn-rows"), h("span"), new Plot("Singular values")];
  const values = Object.fromEntries(Object.keys(MEASURES).map((name) => [name, h("dd", {}, "…")]));

  const channel = new Channel(root, trigger, ask, (data, update) => {
    controls.refresh(data.room);
    maps.H.show(data.maps.H, { linked: false, score: `${data.m.toLocaleString("en")} values` });
    maps.S.show(data.maps.S, { linked: false, score: `${data.p.toLocaleString("en")} values` });
    const strips = ["H", "S"].filter((name) => data.rows[name].length).flatMap((name) => [h("b", {}, `The first patterns (rows) of ${name}`), strip(name, data.rows[name])]);
    rows.replaceChildren(h("small", {}, `White is measured, and orange is guessed. Both maps show the ${data.space}.`), ...strips);
    for (const [name, [, , format]] of Object.entries(MEASURES)) setText(values[name], data[name] != null ? format(data[name]) : update.state === "done" ? "–" : "…");
    setText(note, data.singular?.note ?? "");
    const patterns = () => axis("share of all patterns, strongest first", { range: [0, 1], tickformat: ".0%" });
    if (!data.singular) return plot.show(() => ({ data: [], layout: chart(patterns(), axis("", { range: [0, 1] })) }));
    const curve = (name, { x, y }, color, dash) => ({ type: "scatter", mode: "lines", name, x: [...x], y: [...y], line: { color, width: 2.5, dash }, yhoverformat: ".3g" });
    plot.show(() => ({
      data: [curve("H with S", data.singular.stack, colours().npn), curve("H", data.singular.H, colours().baseline, "dash")],
      layout: chart(patterns(), axis("", { rangemode: "tozero" })),
    }));
  });
  on("change", () => controls.refresh());
  controls.refresh();
  const measures = Object.entries(MEASURES).map(([name, [title, help]]) => h("div", {}, h("dt", {}, title), values[name], h("dd.help", {}, help)));
  root.append(experimentLine());
  card(
    root, channel, "What is measured, and what is guessed", "Any image is a sum of patterns. The instrument, H, measures some patterns and misses the rest, which are its null space. S picks the missed patterns that the network, G, guesses.",
    h(
      "div.npn-anatomy",
      {},
      h("div", {}, h("div.npn-form", {}, controls.element), h("dl.npn-measures", {}, measures)),
      h("div", {}, h("div.npn-row", {}, maps.H.element, maps.S.element), rows),
      figure(["How strongly each pattern is seen", "singular values; at 0 a pattern is invisible"], plot, key("baseline", "H", true), key("npn", "H with S"), note),
    ),
  );
}
