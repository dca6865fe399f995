// The Explore tab's viewer, joined to the controls and the server.
import { Channel } from "./channel.js";
import { button, h, setText, toggle } from "./dom.js";
import { ask, emit, on, ready, solver, state } from "./state.js";
import { Viewer } from "./viewer.js";

export async function mount(root, { trigger }) {
  const viewer = new Viewer(root);
  const warning = await ready;
  const notice = h("p.npn-message.error", { role: "alert", hidden: !warning }, warning ?? "");
  const host = h("p.npn-host", { hidden: true });
  let [shown, typeset] = [null, null];

  const channel = new Channel(root, trigger, ask, (run, update) => {
    if (shown !== update.serial) {
      shown = viewer.serial = update.serial;
      viewer.player.restart();
      state.setup = run.setup;
      emit("setup");
      if (typeset !== (typeset = solver())) trigger("select"); // has Gradio typeset this solver's formula
      state.shown = { asked: channel.asked };
    }
    state.shown.iterations = run.frames.at(-1).iteration;
    host.hidden = !update.host;
    setText(host, update.host);
    viewer.show(run, update.state === "running");
  });

  const run = button("Run again", () => (channel.busy ? channel.stop() : channel.send()), { class: "npn-button npn-run" });
  channel.onstate = (running) => {
    setText(run, running ? "Stop" : "Run again");
    if (!running && viewer.run) viewer.show(viewer.run, false);
  };
  viewer.tools.append(toggle("Pin", (pinned) => viewer.pin(pinned), { title: "Keep this run's curves while you change something" }), run);
  viewer.head.append(notice, channel.message);
  root.append(host);
  on("refused", (text) => channel.say(text, true));
  on("change", () => (notice.hidden = true));
}
