// Files that have arrived, put to use. Each change is a trial: if its run is refused, all goes back to how it was.
import { select } from "../controls.js";
import { openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { ask, change, on, open, showTab, state, task, update, withoutBeside } from "../state.js";
import { owner } from "../train/owner.js";
import { measure, takeImage } from "./own-files.js";
import { toast } from "./toast.js";

/** @typedef {{id: string, name: string, roles: string[], sure: boolean, task?: string, readings: Record<string, any>}} Offer */

const MAIN = ["image", "measurement", "array"];
const EXPERIMENT = ["settings", "image", "crop", "slice", "scan", "files", "useOwnG"];
/** @type {Record<string, string>} */
const TITLES = { image: "A true image", measurement: "A measurement", array: "This task's measurement", kernel: "A blur kernel", mask: "A mask", angles: "The scan's angles", flat: "A flat field", dark: "A dark field", coil_maps: "Coil maps" };

class Refusal extends Error {}

const experiment = () => structuredClone(Object.fromEntries(EXPERIMENT.map((name) => [name, state[name]])));
/** @type {{before: any, after: any, question: string, names: string} | null} */
let trial = null;

/** What the server needs to know, to tell what a file is for and which earlier ones it may remove. */
export function situation() {
  const held = [state.files, trial?.before.files].flatMap((files) => Object.values(files ?? {}).map((file) => file?.id));
  return { task: state.settings.task, measured: state.image === "measurement", held, owner };
}

/**
 * @param {string} names The files, for messages.
 * @param {() => void} act It changes the experiment, or throws the reason why it cannot.
 */
function attempt(names, act) {
  const before = experiment();
  try {
    act();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    update(before);
    return toast("error", error.message);
  }
  trial = { before, after: experiment(), question: JSON.stringify(ask()), names };
  showTab("explore");
}

on("change", () => trial?.question === JSON.stringify(ask()) || (trial = null));
on("answered", ({ question, refusal }) => {
  if (trial?.question !== question) return;
  const { before, after, names } = trial;
  if (!refusal) return void (trial = null);
  // Here the way out is the Array control, which needs the file in place.
  if (after.image === "measurement" && after.files.measurement.question) {
    return before.files.measurement && toast("note", `${names} has taken the place of '${before.files.measurement.name}'.`, { label: "Undo", act: () => update(before) });
  }
  trial = null;
  update(before);
  toast("error", `${names} was not used, and nothing has changed. ${refusal}`, { label: "Load it anyway, to change its settings", act: () => update(after) });
});

/**
 * @param {Offer} offer
 * @param {string} role
 */
function use({ id, name, readings, task: named }, role) {
  const [reading, isMeasured] = [readings[role], state.image === "measurement"];
  const file = { ...reading, id, name };
  if (role === "image") return takeImage(file);
  if (MAIN.includes(role)) {
    state.files = { ...withoutBeside(), ...(file.preview && { upload: file }), measurement: file };
    return measure(file, named);
  }
  if (!["kernel", "mask", "mri_mask", "pixel_mask"].includes(role) || (role === "mask" && isMeasured)) {
    if (!isMeasured) throw new Refusal(`'${name}' goes with a measurement. Drop it together with one, or after it.`);
    return update({ files: { ...state.files, [["mask", "angles"].includes(role) ? "companion" : role]: { id, name } } });
  }
  if (reading.error) throw new Refusal(reading.error);
  const takesKernel = !task().own && task().fields.some((field) => field.name === "kernel");
  change({ ...(role === "kernel" && !takesKernel && { task: "deblur" }), ...reading.settings });
}

/**
 * The image or the scan goes first, since the others attach to it.
 * @param {{offer: Offer, role: string}[]} chosen
 */
function useAll(chosen) {
  const used = chosen.filter(({ role }) => role).sort((a, b) => Number(MAIN.includes(b.role)) - Number(MAIN.includes(a.role)));
  if (!used.length) return;
  const roles = used.map(({ role }) => role);
  if (roles.includes("mask") && !roles.includes("kernel") && roles[0] === "measurement" && used[0].offer.readings.measurement.preview) used[0].offer.task ??= "inpainting";
  if (roles.includes("kernel") && roles[0] === "measurement" && state.settings.task !== "super-resolution") used[0].offer.task ??= "deblur";
  attempt(used.map(({ offer }) => `'${offer.name}'`).join(" with "), () => used.forEach(({ offer, role }) => use(offer, role)));
}

/**
 * Two files cannot have one role.
 * @param {string[]} roles
 */
const clash = (roles) => new Set(roles.filter(Boolean).map((role) => (MAIN.includes(role) ? "main" : role))).size < roles.filter(Boolean).length;

/** @param {Offer[]} offers */
function assign(offers) {
  const chosen = offers.map((offer) => ({ offer, role: offer.roles[0] }));
  const roles = () => chosen.map(({ role }) => role);
  if (offers.every(({ sure }) => sure) && !clash(roles())) return useAll(chosen);
  const hint = h("p.npn-message.error", { role: "status" }, "Two files have the same role. Change one, or leave it out.");
  const check = () => {
    hint.hidden = !clash(roles());
    hint.closest("dialog")?.querySelector(".primary")?.toggleAttribute("disabled", !hint.hidden);
  };
  const rows = chosen.map((each) => {
    const control = select(each.offer.name, "", (role) => ((each.role = role), check()));
    control.element.querySelector("label").textContent = each.offer.name;
    control.set(each.role, [...each.offer.roles.map((role) => [role, TITLES[role]]), ["", "Leave it out"]]);
    return control.element;
  });
  openDialog(offers.length > 1 ? "What is each file?" : "What is this file?", [h("div.npn-form.npn-roles", {}, rows), hint], () => useAll(chosen));
  check();
}

/** @param {any} opened A saved run, as `files/receiving.py` describes it. */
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
  if (file.preview && state.image !== "measurement") return takeImage(file);
  state.files = { ...state.files, ...(file.preview && { upload: file }), measurement: file };
  if (file.array !== before.array && file.preview && before.question) takeImage(file);
  else if (file.array !== before.array || file.full !== before.full) measure(file, file.task ?? state.settings.task, { axes });
  else update({ scan: { ...state.scan, axes: axes ?? undefined }, slice: null });
}

/** @param {any} value The server's word on an upload. */
export function receiveFiles(value) {
  const copy = JSON.parse(JSON.stringify(value));
  toast("error", copy.error);
  if (copy.offers) assign(copy.offers);
  else if (copy.again) readAgain(copy);
  else if (copy.open) {
    attempt("The saved run", () => reopen(copy.open));
    toast("note", copy.warning);
  }
}
