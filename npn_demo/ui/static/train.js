// The Train tab's live view. Its controls are Gradio's own.
import { experimentLine, strip } from "./card.js";
import { Channel } from "./channel.js";
import { h, percent, setText } from "./dom.js";
import { Gallery } from "./images.js";
import { Plot, axis, chart, colours, figure, key } from "./plots.js";
import { ready } from "./state.js";
import { owner, stored } from "./train/owner.js";
import { shelfCard } from "./train/shelf.js";

const HEADING = "A G for this H and S";
const timeLeft = (seconds) => (seconds < 90 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`);
const curve = (name, rows, column, color, mode) => ({ type: "scatter", mode, name, x: rows.map((row) => row[0]), y: rows.map((row) => row[column]), line: { color, width: 2 }, yhoverformat: ".3f" });

export async function mount(root, { config, trigger }) {
  await ready;
  const channel = new Channel(root);
  const plots = { loss: new Plot("Loss by step"), error: new Plot("Relative error by step") };
  const [gallery, rows, skipped] = [new Gallery(), h("div.npn-rows"), h("details", { hidden: true })];
  const [bar, status] = [h("progress", { max: 1, value: 0, "aria-label": "Training progress" }), h("span", {}, "Not started")];
  const [line, heading, remarks, shelf] = [experimentLine(), h("h2", {}, HEADING), h("div.npn-remarks", { role: "status" }), shelfCard(trigger, config)];
  const help = h("p", {}, "For the single-pixel camera, choose the learned design in Explore to train S as well.");

  const draw = ({ losses, checks }) => {
    const steps = () => axis("step", losses.length ? {} : { range: [0, 100] });
    plots.loss.show(() => ({ data: [curve("training", losses, 1, colours().muted, "lines"), curve("validation", checks, 1, colours().npn, "lines+markers")], layout: chart(steps(), axis("", losses.length || checks.length ? {} : { range: [-6, 0] })) }));
    plots.error.show(() => ({ data: [curve("relative error", checks, 2, colours().npn, "lines+markers")], layout: chart(steps(), axis("", { range: [0, Math.max(1.05, ...checks.map((row) => row[2]))], tickformat: ".0%" })) }));
  };
  const show = (data, running) => {
    const { example } = data;
    bar.value = data.done;
    root.dataset.checks = data.checks.length;
    setText(status, data.step ? `Step ${data.step}${running ? `, ${timeLeft(data.seconds_left)} left` : ""}` : running ? "Starting…" : "Not started");
    draw(data);
    gallery.element.hidden = rows.hidden = !example.target;
    if (!example.target) return;
    gallery.show(example.shape, [{ title: "Sx*", source: example.target, score: "held out" }, { title: "G(y)", source: example.estimate, score: `error ${percent(data.checks.at(-1)[2])}` }]);
    rows.replaceChildren(...(example.rows ? [h("b", {}, `First rows of S. Leakage ${example.leakage.toFixed(3)}`), strip("S", example.rows)] : []));
  };

  const [rivals, verdict] = [new Gallery(), h("p.npn-verdict")];
  const standing = h("div", { hidden: true }, verdict, rivals.element);
  const compare = (versus) => {
    standing.hidden = !versus;
    if (!versus) return;
    const titles = Object.entries({ truth: "Held out", own: "Your G", shipped: "Shipped G" }).filter(([name]) => name in versus.images);
    setText(verdict, versus.verdict);
    rivals.show(versus.shape, titles.map(([name, title]) => ({ title, source: versus.images[name], score: name in versus.psnr ? `mean ${versus.psnr[name].toFixed(1)} dB` : "" })));
  };

  draw({ losses: [], checks: [] });
  root.append(
    line,
    h(
      "section.npn-card",
      {},
      h("header", {}, h("div", {}, heading, help)),
      h("div.npn-tools", {}, bar, status),
      channel.message,
      remarks,
      h("div.npn-halves", {}, figure("Log loss", plots.loss, key("muted", "training"), key("npn", "validation")), figure("Relative error on held-out images", plots.error)),
      shelf.tools,
      standing,
      gallery.element,
      rows,
      skipped,
    ),
    shelf.element,
  );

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
    compare(news.versus);
    if (skipped.dataset.listed !== (skipped.dataset.listed = String(news.skipped))) {
      skipped.hidden = !news.skipped.length;
      skipped.replaceChildren(h("summary", {}, `Unreadable files, skipped: ${news.skipped.length}`), h("ul", {}, news.skipped.map((text) => h("li", {}, text))));
      skipped.open = news.skipped.length < 6;
    }
  };
}
