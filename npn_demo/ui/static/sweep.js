// Design S: PSNR against γ or p/n. Each point opens in Explore.
import { card } from "./card.js";
import { Channel } from "./channel.js";
import { Convergence } from "./design/convergence.js";
import { button, decibels, h, percent } from "./dom.js";
import { Plot, axis, chart, colours, figure, key, logAxis } from "./plots.js";
import { ask, ready, showTab, state, update } from "./state.js";

const WORDS = {
  gamma: ["γ", "Which trust is best?", "γ is how far the solver trusts the network's guess. Too little wastes the guess, and too much keeps its mistakes."],
  p_ratio: ["p/n", "How much should be guessed?", "p/n is how many values the network guesses for each pixel. More values fill more of what is missing, but are harder to guess."],
};

export async function mount(root, { config: { over }, trigger }) {
  await ready;
  const [symbol, title, help] = WORDS[over];
  const [plot, buttons, label] = [new Plot(`PSNR against ${symbol}`), h("div.npn-tools.wrap"), h("span")];
  const convergence = new Convergence(symbol);
  const shrunk = h("p.npn-hint", { hidden: true });
  let [design, size] = [null, null];
  const openPoint = (value) => {
    if (channel.stale) return;
    update({ settings: { ...state.settings, s_design: design, ...(size && { size }), [over]: value } });
    showTab("explore");
  };
  plot.listeners = { plotly_click: ({ points }) => openPoint(points[0].x) };

  const question = () => {
    const asked = ask();
    delete asked.settings[over];
    return asked;
  };
  const channel = new Channel(root, trigger, question, (data) => {
    ({ design, size } = data);
    shrunk.hidden = !size || size >= (channel.asked.settings.size ?? Infinity);
    shrunk.textContent = `These runs are on ${size}×${size} pixels. For a task of your own, p/n can be chosen only on small images.`;
    convergence.show(data.baseline, data.points);
    label.textContent = `missing part: ${state.schema.designs[design].title}`;
    const column = (name) => data.points.map((point) => point[name]);
    buttons.replaceChildren("Open:", ...data.points.map(({ value, psnr }) => button(String(value), () => openPoint(value), { "aria-label": `Open ${symbol} = ${value} in Explore`, title: decibels(psnr) || "The solver failed" })));
    plot.show(() => ({
      data: [
        { type: "scatter", mode: "lines", x: column("value"), y: column("baseline_psnr"), line: { color: colours().baseline, dash: "dash" }, hoverinfo: "skip" },
        { type: "scatter", mode: "lines+markers", x: column("value"), y: column("psnr"), text: column("g_relative_error").map(percent), marker: { size: 10 }, line: { color: colours().npn, width: 2.5 }, hovertemplate: `${symbol} = %{x}: %{y:.2f} dB, guess %{text} off<extra></extra>` },
      ],
      layout: chart(over === "gamma" ? logAxis(symbol, { dtick: 1 }) : axis(symbol), axis(""), { hovermode: "closest" }),
    }));
  });
  channel.onmark = (stale) => buttons.querySelectorAll("button").forEach((element) => (element.disabled = stale));
  card(root, channel, title, `${help} Click a point to open its run.`, shrunk, figure(["Final image quality, PSNR", "higher is better"], plot, key("npn", "NPN"), key("baseline", "baseline at its best", true), label), buttons, convergence.element);
}
