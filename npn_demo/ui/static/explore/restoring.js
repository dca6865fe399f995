// "Restore all slices": a long job for a real scan, with a slider through the slices so far, and the download.
import { Channel } from "../channel.js";
import { button, digits, h, saveEncoded, setText } from "../dom.js";
import { ask, on, ready, state, task } from "../state.js";

/**
 * @typedef {object} Volume
 * @property {number} total
 * @property {{url: string | null, level: number, name: string}[]} slices
 * @property {number} [seconds_left]
 * @property {number[]} [size]
 * @property {number[] | null} [spacing]
 * @property {string} [units]
 * @property {string[]} [notes]
 * @property {string[]} [warnings]
 * @property {{name: string, type: string, base64: string}} [file]
 */

const isScan = () => state.image === "measurement" && ["k-space", "sinogram"].includes(task().measurement);

/** The volume does not depend on the slice that Explore shows, or on its undersampling. */
function question() {
  const { settings, scan, ...asked } = /** @type {any} */ (ask());
  const ofMethod = Object.entries(settings).filter(([name]) => !task().fields.some((field) => field.name === name));
  return { ...asked, settings: Object.fromEntries(ofMethod), scan: { ...scan, undersample: undefined }, slice: null };
}

/** @param {number} seconds */
const timeLeft = (seconds) => `about ${seconds < 90 ? `${Math.max(1, Math.round(seconds))} s` : `${Math.round(seconds / 60)} min`} left`;

/**
 * @param {Volume} volume
 * @param {boolean} busy
 */
function describe({ total, slices, seconds_left = 0, size, spacing, units }, busy) {
  if (!size) return !busy ? `${slices.length} of ${total} slices.` : slices.length ? `${slices.length} of ${total} slices, ${timeLeft(seconds_left)}.` : "Preparing the scan…";
  const voxel = spacing ? `, with voxels of ${[...spacing].reverse().map((side) => digits(side)).join("×")} mm` : "";
  return `${total} ${total > 1 ? "images" : "image"} of ${size.slice(0, 2).join("×")} pixels${voxel}. Units: ${units}.`;
}

/**
 * @param {HTMLElement} root
 * @param {{trigger: (name: string, value?: any) => void}} gradio
 */
export async function mount(root, { trigger }) {
  await ready;
  /** @type {Volume | null} */
  let volume = null;
  /** @type {number | null} The slice that the visitor chose, from 1. Until then the newest is shown, and at the end the middle one. */
  let chosen = null;
  let sent = "";
  const channel = new Channel(root, trigger, null, (/** @type {Volume} */ data) => {
    if (sent === JSON.stringify(question())) volume = data;
    draw();
  });
  const start = button("", () => {
    if (channel.busy) return channel.stop();
    [volume, chosen, sent] = [null, null, JSON.stringify(question())];
    channel.send(question());
  });
  const download = button("Download NIfTI", () => volume?.file && saveEncoded(volume.file));
  const [status, bar] = [h("p", { role: "status" }), h("progress", { "aria-label": "Slices restored" })];
  const [picture, caption] = [h("img"), h("output")];
  const slider = h("input", { type: "range", min: 1, "aria-label": "Restored slice", oninput: () => ((chosen = slider.valueAsNumber), draw()) });
  const scrubber = h("div.npn-tools", {}, slider, caption);
  const view = h("div.npn-volume-view", {}, h("div.npn-volume-frame", {}, picture), scrubber);
  const [warnings, notes] = [h("div"), h("ul.npn-notes")];
  const card = h("section.npn-card.npn-volume", {}, h("header", {}, h("div", {}, h("h3", {}, "The whole scan"), status), h("span.npn-tools", {}, download, start)), bar, channel.message, view, warnings, notes);

  function draw() {
    const [slices, busy] = [volume?.slices ?? [], Boolean(channel.busy)];
    card.hidden = !isScan();
    start.hidden = Boolean(volume?.file);
    download.hidden = !volume?.file;
    setText(start, busy ? "Stop restoring" : "Restore all slices");
    setText(status, volume ? describe(volume, busy) : "Every slice at full size, from all that the file holds, with no undersampling. You can save the result as one NIfTI file.");
    bar.hidden = !busy;
    Object.assign(bar, { max: volume?.total ?? 1, value: slices.length });
    warnings.replaceChildren(...(volume?.warnings ?? []).map((text) => h("p.npn-message.error", {}, text)));
    notes.replaceChildren(...(volume?.notes ?? []).map((text) => h("li", {}, text)));
    view.hidden = !slices.length;
    if (!volume || !slices.length) return;
    const number = chosen ?? (volume.file ? Math.floor(slices.length / 2) + 1 : slices.length);
    const { url, level, name } = slices[number - 1];
    scrubber.hidden = volume.total < 2;
    Object.assign(slider, { max: slices.length, value: number });
    setText(caption, name);
    picture.alt = `${name}, restored`;
    if (url && picture.src !== url) picture.src = url;
    picture.style.filter = `brightness(${url ? level / Math.max(...slices.map((slice) => slice.level)) : 0})`;
  }

  Object.assign(channel, { onstate: draw });
  on("change", () => {
    if (sent && sent !== JSON.stringify(question())) {
      if (channel.busy) channel.stop();
      else channel.say("", false);
      volume = null;
    }
    draw();
  });
  draw();
  root.append(card);
}
