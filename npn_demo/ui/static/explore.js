// The Explore tab's viewer, joined to the controls and the server.
import { Channel } from "./channel.js";
import { button, h, setText, toggle } from "./dom.js";
import { ask, emit, on, ready, remember, solver, state } from "./state.js";
import { Viewer } from "./viewer.js";

export async function mount(root, { trigger }) {
  const warning = await ready;
  const viewer = new Viewer(root);
  const notice = h("p.npn-message.error", { role: "alert", hidden: !warning }, warning ?? "");
  const host = h("p.npn-host", { hidden: true });
  const progress = h("p.npn-message.npn-progress", { role: "status", hidden: true });
  const busyWith = (text) => (setText(progress, text), (progress.hidden = !text));
  let [shown, typeset] = [null, null];

  const channel = new Channel(root, trigger, ask, (run, update) => {
    if (shown !== update.serial) {
      shown = viewer.serial = update.serial;
      viewer.restart();
      busyWith("");
      if (typeset !== (typeset = solver())) trigger("select"); // has Gradio typeset this solver's formula
      state.shown = { asked: channel.asked };
    }
    if (state.setup !== (state.setup = run.setup)) emit("setup");
    Object.assign(state.shown, { iterations: run.frames.at(-1)?.iteration, state: update.state });
    host.hidden = !update.host;
    setText(host, update.host);
    viewer.show(run, update.state === "running");
  });

  const run = button("Run again", () => (channel.busy ? channel.stop() : channel.send()), { class: "npn-button npn-run" });
  channel.onstate = (running) => {
    setText(run, running ? "Stop" : "Run again");
    state.running = running;
    busyWith(running && channel.asked.image === "measurement" ? "Reading the measurement, calibrating, and asking G…" : "");
    if (!running && viewer.run) viewer.show(viewer.run, false);
  };
  viewer.tools.append(toggle("Pin", (pinned) => viewer.pin(pinned), { title: "Keep this run's curves while you change something" }), run);
  viewer.head.append(notice, channel.message, progress);
  root.append(host);
  viewer.look(new URLSearchParams(location.search).get("show"));
  viewer.switch.element.addEventListener("click", () => remember("show", viewer.view === "overview" ? null : viewer.view));
  on("refused", (text) => (busyWith(""), channel.say(text, true)));
  on("busy", (text) => (channel.say("", false), busyWith(text)));
  on("notice", (text) => (setText(notice, text), (notice.hidden = !text)));
  on("change", () => (notice.hidden = true));
  emit("viewer", viewer);
}
