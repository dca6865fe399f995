// A link holds the settings only. Each entry of the history also holds the visitor's own files and G, for a reload.
import { emit, on, open, ready, state, update } from "../state.js";
import { owner } from "../train/owner.js";

const PARTS = ["settings", "image", "crop", "slice", "scan", "files", "useOwnG"];

/** @returns {any} A copy of the experiment, for `putBack`. */
export const experiment = () => structuredClone(Object.fromEntries(PARTS.map((name) => [name, state[name]])));

/** @param {any} earlier An `experiment()`. Its G may have been deleted since. */
export const putBack = (earlier) => update({ ...structuredClone(earlier), useOwnG: earlier.useOwnG && Boolean(state.ownG?.tasks.includes(earlier.settings.task)) });

/** @param {any} earlier An `experiment()`. */
export const filesOf = (earlier) => Object.values(earlier?.files ?? {}).filter(Boolean);

/** Keep the experiment in the present entry of the history. */
export const record = () => history.replaceState({ experiment: experiment(), ownG: state.ownG, isEdited: state.isEdited }, "");

const { experiment: before, ownG } = history.state ?? {};
const held = [...filesOf(before), ...(ownG ? [ownG] : [])];

/** @param {(name: string, value?: any) => void} trigger */
export function askForLink(trigger) {
  ready.then(() => (record(), on("change", record)));
  if (location.search) trigger("apply", { query: location.search, owner, held: [...new Set(held.map(({ id }) => id))] });
  else emit("ready");
}

/** @param {{link: any, kept: string[]}} answer The link's settings, and which of the files the server still has. */
export function openLink({ link, kept }) {
  const isKept = (file) => kept.includes(file?.id);
  const warnings = [link.warning];
  state.ownG = isKept(ownG) ? ownG : null;
  if (held.length && !link.warning && filesOf(before).every(isKept)) putBack(before);
  else {
    open({ ...link, tab: null });
    const lost = before?.files[before.image] ?? before?.files.weights;
    if (lost) warnings.push(`The server no longer has your file '${lost.name}', so this run does not use it. Drop it on the page again.`);
  }
  if (before?.useOwnG && !state.useOwnG) warnings.push("This run uses the shipped network, not the one that you trained. Choose yours again on the Train tab.");
  emit("ready", { ...link, warning: warnings.filter(Boolean).join(" ") });
}
