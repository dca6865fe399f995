// The Train tab's live view. Its controls are Gradio's own.
import { experimentLine, strip } from "./card.js";
import { Channel } from "./channel.js";
import { h, percent, setText } from "./dom.js";
import { Gallery } from "./images.js";
import { Plot, axis, chart, colours, figure, key } from "./plots.js";
import { on, ready, state } from "./state.js";
import { owner, stored } from "./train/owner.js";
import { shelfCard } from "./train/shelf.js";

const HEADING = "Train your own network";
const timeLeft = (seconds) => (seconds < 90 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`);
const curve = (name, rows, column, color, mode) => ({ type: "scatter", mode, name, x: rows.map((row) => row[0]), y: rows.map((row) => row[column]), line: { color, width: 2 }, yhoverformat: ".3f" });

export async function mount(root, { config, trigger }) {
  await ready;
  const channel = new Channel(root);
  const plots = { loss: new Plot("Loss by step"), error: new Plot("Relative error by step") };
  const [gallery, rows, skipped] = [new Gallery(), h("div.npn-rows"), h("details", { hidden: true })];
  const [bar, status] = [h("progress", { max: 1, value: 0, "aria-label": "Training progress" }), h("span", {}, "Not started")];
  const [line, heading, remarks, shelf] = [experimentLine(), h("h2", {}, HEADING), h("div.npn-remarks", { role: "status" }), shelfCard(trigger, config)];
  const help = h("p", {}, "It sees examples with their true images, and learns to guess the part that this experiment does not measure.");

  const draw = ({ losses, checks }) => {
    for (const { element } of Object.values(plots)) element.parentElement.hidden = !checks.length;
    // Each range is stated or reset, and no revision is kept, or Plotly would hold on to the last training's axes.
    const span = (isFixed, range) => (isFixed ? { range, autorange: false } : { autorange: true });
    const first = checks[0]?.[0] ?? 0;
    const length = Math.max(10, ...[losses, checks].map((rows) => (rows.at(-1)?.[0] ?? 0) - first));
    const steps = () => axis("training step", span(true, [first - 0.03 * length, first + 1.03 * length]));
    plots.loss.show(() => ({ data: [curve("training", losses, 1, colours().muted, "lines"), curve("validation", checks, 1, colours().npn, "lines+markers")], layout: chart(steps(), axis("", span(!losses.length && !checks.length, [-6, 0])), { uirevision: undefined }) }));
    plots.error.show(() => ({ data: [curve("relative error", checks, 2, colours().npn, "lines+markers")], layout: chart(steps(), axis("", { range: [0, Math.max(1.05, ...checks.map((row) => row[2]))], tickformat: ".0%" }), { uirevision: undefined }) }));
  };
  const show = (data, running) => {
    const { example } = data;
    bar.value = data.done;
    root.dataset.checks = data.checks.length;
    setText(status, data.step ? `Step ${data.step}${running ? `, ${timeLeft(data.seconds_left)} left` : ""}` : running ? "Starting…" : "Not started");
    draw(data);
    gallery.element.hidden = rows.hidden = !example.target;
    if (!example.target) return;
    gallery.show(example.shape, [{ title: "True missing part", source: example.target, score: "of an unseen image" }, { title: "Your network's guess", source: example.estimate, score: `${percent(data.checks.at(-1)[2])} off` }]);
    rows.replaceChildren(...(example.rows ? [h("b", {}, `The first patterns of the learned missing part. Their overlap with what is measured is ${example.leakage.toFixed(3)}, and 0 is best.`), strip("S", example.rows)] : []));
  };

  const [rivals, verdict] = [new Gallery(), h("p.npn-verdict")];
  const standing = h("div", { hidden: true }, verdict, rivals.element);
  let versus = null;
  // The verdict is on one checkpoint, so it shows only while that one is chosen, or is about to be.
  const compare = () => {
    standing.hidden = !versus || !(channel.busy || versus.name === state.ownG?.name);
    if (standing.hidden) return;
    const titles = Object.entries({ truth: "True image", own: "Your network", shipped: "Shipped network" }).filter(([name]) => name in versus.images);
    setText(verdict, versus.verdict);
    rivals.show(versus.shape, titles.map(([name, title]) => ({ title, source: versus.images[name], score: name in versus.psnr ? `${versus.psnr[name].toFixed(1)} dB on average` : "" })));
  };

  on("change", compare);
  root.append(
    line,
    h(
      "section.npn-card",
      {},
      h("header", {}, h("div", {}, heading, help)),
      h("div.npn-tools", {}, bar, status),
      channel.message,
      remarks,
      h("div.npn-halves", {}, figure(["Loss, the logarithm of the error", "lower is better"], plots.loss, key("muted", "training images"), key("npn", "unseen images")), figure(["Error of the guess on unseen images", "100% is no better than no guess"], plots.error)),
      shelf.tools,
      standing,
      gallery.element,
      rows,
      skipped,
    ),
    shelf.element,
  );

  draw({ losses: [], checks: [] });
  if (!config.folder) addEventListener("beforeunload", (event) => (channel.busy || shelf.hasUnsaved()) && event.preventDefault());
  trigger("submit", { owner, chosen: stored("sessionStorage", "npn-checkpoint") });

  return (news) => {
    shelf.show(news);
    if (news.own) root.dataset.checkpoint = news.own.id;
    if (!news.state) return;
    channel.setState(news.state, news.message);
    if (!("title" in news)) return;
    line.hidden = channel.busy;
    help.hidden = Boolean(news.title);
    setText(heading, news.title || HEADING);
    setText(remarks, news.notes.join(" "));
    show(news.data ?? { step: 0, done: 0, losses: [], checks: [], example: {} }, news.state === "running" && !news.versus);
    versus = news.versus;
    compare();
    if (skipped.dataset.listed !== (skipped.dataset.listed = String(news.skipped))) {
      skipped.hidden = !news.skipped.length;
      skipped.replaceChildren(h("summary", {}, `Files that could not be read, and were left out: ${news.skipped.length}`), h("ul", {}, news.skipped.map((text) => h("li", {}, text))));
      skipped.open = news.skipped.length < 6;
    }
  };
}
