// Asks the server for what the viewer still lacks, one thing at a time, so that no run waits for it.
import { openCell } from "../benefit/opening.js";
import { Channel } from "../channel.js";
import { state, viewerReady } from "../state.js";

/**
 * @param {import("../viewer.js").Viewer} viewer
 * @returns {string | null}
 */
function lacking({ needed, extra, extras, run }) {
  if (state.running && state.shown.state !== "running") return null; // another run is on its way
  if (needed && !extra && (!state.running || needed === "touch")) return needed;
  return state.shown.state === "done" && run.setup.images.truth && !extras.rival ? "rival" : null;
}

/**
 * @param {HTMLElement} root
 * @param {{trigger: (name: string, value?: any) => void}} gradio
 */
export async function mount(root, { trigger }) {
  /** @type {import("../viewer.js").Viewer} */
  const viewer = await viewerReady;
  /** @type {{name: string, extras: Record<string, any>, details?: any[]} | null} */
  let awaited = null;
  /** @type {any} */
  let latest = null;
  const channel = new Channel(root, trigger, null, (figures) => (latest = figures));

  // The last news comes with the state, so it is read once both have arrived.
  const ended = () => {
    if (channel.busy || !awaited) return;
    if (root.dataset.state !== "stopped") awaited.extras[awaited.name] = root.dataset.state === "done" ? latest : { error: channel.message.textContent, details: awaited.details };
    awaited = null;
    viewer.soon();
  };
  Object.assign(channel, { onstate: () => queueMicrotask(ended) });

  const ask = () => {
    const [name, { extras }] = [lacking(viewer), viewer];
    const details = name === "plant" ? viewer.views.plant.details : undefined;
    if (name && (awaited?.name !== name || awaited.extras !== extras || awaited.details !== details)) {
      awaited = { name, extras, details };
      const { asked, iterations } = state.shown;
      // A stopped run is taken as far as it went, since the rest of it could take minutes.
      const stopped = ["plant", "doubt", "phase"].includes(name) && iterations < viewer.run.setup.total;
      channel.send({ ...asked, settings: { ...asked.settings, ...(stopped && { iterations }) }, name, details });
    } else if (!name && awaited && awaited.extras !== extras) {
      awaited = null;
      channel.stop();
    }
  };
  viewer.views.map.heatMap.onopen = (map, amount, noise) => {
    if (!state.current) return;
    viewer.look("overview");
    openCell(map, amount, noise);
  };
  viewer.addEventListener("drawn", ask);
  if (viewer.run) ask();
}
