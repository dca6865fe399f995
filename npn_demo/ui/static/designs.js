// Design S: several designs on one image.
import { card } from "./card.js";
import { Channel } from "./channel.js";
import { ticks } from "./controls.js";
import { NO_CIZ, upperRange } from "./curves.js";
import { decibels, h, percent, setText } from "./dom.js";
import { Gallery } from "./images.js";
import { Plot, axis, chart, colours, figure, key, level, line, logAxis, spans } from "./plots.js";
import { ask, on, ready, state, task } from "./state.js";

const role = (name) => `other-${(Math.max(0, task().designs.indexOf(name)) % 5) + 1}`;

/** One row for each design: a thick bar for the predicted zone and a thin one for the observed. */
function zoneBars({ name, title, predicted, observed }) {
  const bar = (runs, width, opacity) => ({ type: "scatter", mode: "lines", name: title, opacity, hoverinfo: "skip", line: { color: colours()[role(name)], width }, x: runs.flatMap(([first, last]) => [first - 0.5, last + 0.5, null]), y: runs.flatMap(() => [title, title, title]) });
  return [bar([[1, predicted]], 20, 0.35), bar(spans(observed), 4, 1)];
}

export async function mount(root, { trigger }) {
  await ready;
  const choice = ticks("Designs", () => channel.refresh());
  const offer = () => {
    const { designs } = task();
    choice.offer(designs.map((name) => [name, state.schema.designs[name].title]), designs.slice(0, 3));
  };
  const [gallery, leftOut] = [new Gallery(), h("p.npn-about")];
  const plots = { psnr: new Plot("PSNR for each design"), projection: new Plot("Projection error for each design"), zones: new Plot("Convergence improvement zones") };

  const channel = new Channel(root, trigger, () => ({ ...ask(), ticked: choice.values() }), ({ baseline, designs, shape, white, refused }) => {
    setText(leftOut, [...designs.map(({ name, title }) => `${title}: ${state.schema.designs[name].help}`), ...refused, ...(designs.every((each) => each.shares_start) ? [] : [NO_CIZ])].join(" "));
    gallery.show(shape, [
      { title: "Baseline", role: "baseline", source: baseline.image, score: decibels(baseline.psnr.at(-1)) },
      ...designs.map((each) => ({ title: each.title, role: role(each.name), source: each.image, score: `${decibels(each.psnr.at(-1))} · guess ${percent(each.g_relative_error)} off` })),
    ], white);
    const total = baseline.psnr.length;
    const iterations = () => axis("iteration", { range: [0.5, total + 0.5] });
    const curves = (name) => designs.map((each) => line(each.title, each[name], colours()[role(each.name)]));
    plots.psnr.show(() => {
      const data = [line("baseline", baseline.psnr, colours().baseline), ...curves("psnr")];
      return { data, layout: chart(iterations(), axis("", { range: upperRange(data.map((trace) => trace.y), 8) })) };
    });
    plots.projection.show(() => ({
      data: [...curves("projection_error"), ...designs.map((each) => level(each.title, each.g_error, total, colours()[role(each.name)]))],
      layout: chart(iterations(), logAxis("")),
    }));
    plots.zones.element.parentElement.hidden = !designs.some((each) => each.shares_start);
    plots.zones.show(() => ({
      data: designs.filter((each) => each.shares_start).flatMap(zoneBars),
      layout: chart(iterations(), axis("", { type: "category", range: [designs.length - 0.5, -0.5], automargin: true })),
    }));
  });
  on("change", () => (offer(), channel.mark()));
  offer();
  card(
    root, channel, "Designs side by side", "A design of S is a choice of which missing part the network guesses. Each design here runs on the same measurement, with the trust γ that suits it.",
    choice.element,
    leftOut,
    gallery.element,
    h(
      "div.npn-curves",
      {},
      figure(["Image quality, PSNR", "higher is better"], plots.psnr),
      figure(["Error in the missing part", "lower is better"], plots.projection, key("muted", "error of the guess", true)),
      figure(["When NPN helps, CIZ", "longer is better"], plots.zones, key("muted.zone-like", "should help"), key("muted", "did help")),
    ),
  );
}
