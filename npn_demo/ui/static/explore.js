// The Explore tab's viewer, joined to the controls and the server.
import { Channel } from "./channel.js";
import { button, h, setText, toggle } from "./dom.js";
import { marginLine } from "./explore/margins.js";
import { ask, emit, on, ready, remember, solver, state } from "./state.js";
import { Viewer } from "./viewer.js";
import { inLink } from "./views/plant.js";

export async function mount(root, { config, trigger }) {
  const { warning, details } = (await ready) ?? {};
  const viewer = new Viewer(root);
  const notice = h("p.npn-message.error", { role: "alert", hidden: !warning }, warning ?? "");
  const host = h("p.npn-host", { hidden: true });
  const progress = h("p.npn-message.npn-progress", { role: "status", hidden: true });
  const busyWith = (text) => (setText(progress, text), (progress.hidden = !text));
  const showMargins = marginLine(viewer.headline.aside, config.margins);
  let [shown, typeset] = [null, null];

  const channel = new Channel(root, trigger, ask, (run, update) => {
    if (shown !== update.serial) {
      shown = viewer.serial = update.serial;
      viewer.restart();
      showMargins(channel.asked);
      state.shown = { asked: channel.asked, about: run.about };
      state.abandoned = false;
      if (typeset !== (typeset = solver())) trigger("select"); // has Gradio typeset this solver's formula
      emit("answered", { question: channel.sent });
    }
    const isNew = state.shown.setup !== run.setup;
    Object.assign(state.shown, { setup: run.setup, iterations: run.frames.at(-1)?.iteration, state: update.state });
    if (isNew) emit("setup");
    host.hidden = !update.host;
    setText(host, update.host);
    viewer.show(run, update.state === "running");
  });

  const run = button("Run again", () => (channel.busy ? channel.stop() : channel.send()), { class: "npn-button npn-run" });
  channel.onstate = (running) => {
    setText(run, running ? "Stop" : "Run again");
    state.running = running;
    if (!running && viewer.run) viewer.show(viewer.run, false);
  };
  channel.onmark = (stale) => {
    const unanswered = channel.answer?.serial !== channel.serial;
    busyWith(channel.busy && unanswered && channel.asked.image === "measurement" ? "Reading the measurement, and making the network's guess…" : "");
    if (!channel.busy && unanswered && channel.serial && !state.abandoned) {
      state.abandoned = true;
      emit("setup");
    }
    state.current = Boolean(channel.answer) && !stale;
    emit("marked");
    if (unanswered && root.dataset.state === "error") emit("answered", { question: channel.sent, refusal: channel.message.textContent });
  };
  viewer.tools.append(toggle("Keep curves", (pinned) => viewer.pin(pinned), { title: "Keep this run's curves on the charts, to compare with the next run" }), run);
  viewer.head.append(notice, channel.message, progress);
  root.append(host);
  const [view, overlay = null] = (new URLSearchParams(location.search).get("show") ?? "").split(",");
  viewer.look(view, ["errors", "doubt"].includes(overlay) ? overlay : null);
  viewer.showDetails(new URLSearchParams(location.search).get("details") === "on");
  if (details) viewer.views.plant.set(details);
  viewer.addEventListener("drawn", () => {
    const looking = viewer.view === "overview" && !viewer.overlay ? null : [viewer.view, viewer.overlay].filter(Boolean).join(",");
    const inSight = { show: looking, details: viewer.showsDetails ? "on" : null, plant: (viewer.view === "plant" && inLink(viewer.views.plant.details)) || null };
    for (const [name, value] of Object.entries(inSight)) if (value !== new URLSearchParams(location.search).get(name)) remember(name, value);
  });
  on("change", () => (notice.hidden = true));
  emit("viewer", viewer);
}
