// Puts files that have arrived to use, in the roles that the visitor has chosen for them.
import { change, open, state, task, update, withoutBeside } from "../state.js";
import { owner } from "../train/owner.js";
import { measure, useAs } from "./own-files.js";
import { MAIN, ROLES, askRoles } from "./questions.js";
import { toast } from "./toast.js";
import { attempt, heldFiles } from "./undo.js";

/** What the server needs to know, to read a file and to tell which earlier ones it may remove. */
export const situation = () => ({ task: state.settings.task, held: heldFiles().map(({ id }) => id), owner });

/** @param {import("./questions.js").Choice} choice */
function use({ offer: { id, name, contents, readings }, role }) {
  if (MAIN.includes(role)) return useAs({ ...(readings[role] ?? contents), id, name }, role);
  if (readings[role].settings) {
    const takesKernel = !task().own && task().fields.some((field) => field.name === "kernel");
    return change({ ...(role === "kernel" && !takesKernel && { task: "deblur" }), ...readings[role].settings });
  }
  if (role === "mask" && task().measurement === "photo") change({ task: "inpainting" });
  // Without its trajectory, the scan may have passed for a full one on the grid.
  const scan = role === "trajectory" ? { ...state.scan, trajectory: undefined, undersample: undefined } : state.scan;
  return update({ scan, files: { ...state.files, [["mask", "angles"].includes(role) ? "companion" : role]: { id, name } } });
}

/**
 * The image or the scan goes first, since the others attach to it.
 * @param {import("./questions.js").Choice[]} chosen
 */
function useAll(chosen) {
  if (!chosen.length) return;
  const ordered = chosen.toSorted((a, b) => Number(MAIN.includes(b.role)) - Number(MAIN.includes(a.role)));
  const [{ offer, role }] = ordered;
  // The way out of these refusals is a control or a further file, which needs this one in place.
  const stays = MAIN.includes(role) && Boolean(offer.contents.question || (chosen.length === 1 && ["restore", "enlarge"].includes(role)));
  const uses = ordered.map((each) => `'${each.offer.name}' as ${ROLES[each.role].noun}`);
  attempt({ names: ordered.map((each) => `'${each.offer.name}'`).join(" with "), done: `Using ${new Intl.ListFormat("en").format(uses)}.`, stays }, () => ordered.forEach(use));
}

/** @param {any} opened A saved run, as `tabs/uploads.py` describes it. */
function reopen({ files = {}, scan = {}, ...opened }) {
  const { measurement, weights } = files;
  if (measurement) Object.assign(state, { scan, files: { ...withoutBeside(), ...(measurement.preview && { upload: measurement }), measurement } });
  open(opened);
  if (weights) update({ files: { ...state.files, weights } });
}

/** @param {any} reading The present file, with another of its arrays or other axes. */
function readAgain({ again, axes }) {
  const { measurement: before } = state.files;
  if (before?.id !== again.id) return;
  const file = { ...before, ...again };
  if (file.preview && state.image !== "measurement") return useAs(file, "image");
  state.files = { ...state.files, ...(file.preview && { upload: file }), measurement: file };
  if (file.array !== before.array && file.preview && before.question) useAs(file, "image");
  else if (file.array !== before.array || file.full !== before.full) measure(file, file.task ?? state.settings.task, { axes });
  else update({ scan: { ...state.scan, axes: axes ?? undefined }, slice: null });
}

/** @param {any} answer The server's, to an upload. */
export function receiveFiles({ error, offers, again, axes, open: opened, warning }) {
  toast("error", error);
  if (offers) askRoles(offers).then(useAll);
  else if (again) readAgain({ again, axes });
  else if (opened) attempt({ names: "The saved run", done: "Opened the saved run.", warning }, () => reopen(opened));
}
