// The experiment that all tabs share. It lives in this browser tab and in its URL.

const bus = new EventTarget();
export const emit = (name, detail) => void bus.dispatchEvent(new CustomEvent(name, { detail }));
export const on = (name, listener) => bus.addEventListener(name, (event) => listener(event.detail));

/** `settings` holds only what the user has set; the server tunes the rest. `shown` describes the run in Explore. `isEdited` is false while all is as a link or a lesson set it. */
export const state = { schema: null, settings: { task: "mri" }, image: null, crop: null, slice: null, scan: {}, useOwnG: false, files: {}, ownG: null, shown: null, isEdited: false };
export const ready = new Promise((resolve) => on("ready", resolve));
export const viewerReady = new Promise((resolve) => on("viewer", resolve));
export const BESIDE = ["companion", "coil_maps", "flat", "dark", "trajectory"];

export const task = () => state.schema.tasks[state.settings.task];
export const design = () => state.settings.s_design ?? task().designs[0];
export const image = () => state.image ?? task().samples[0];
export const isOwn = (name) => name === "upload" || name === "measurement";

/** Whether a small G ships for these settings. Real k-space is complex, and has none. */
export const hasSmallG = () =>
  Boolean(task().small_g) && Object.entries(task().small_g).every(([name, value]) => (state.settings[name] ?? value) === value) && !(state.image === "measurement" && task().measurement === "k-space");

export const isDictated = () => state.image === "measurement" && !state.scan.undersample && ["k-space", "sinogram"].includes(task().measurement);

/** All that the server needs for a run. A new file has a new id, and so is a new question. */
export function ask() {
  const measured = state.image === "measurement";
  const used = { weights: !state.useOwnG && state.files.weights, ...(measured ? Object.fromEntries(["measurement", ...BESIDE].map((role) => [role, state.files[role]])) : state.image === "upload" ? { image: state.files.upload } : {}) };
  const files = Object.fromEntries(Object.entries(used).filter(([, file]) => file).map(([role, file]) => [role, file.id]));
  const stated = measured ? { scan: { ...state.scan } } : state.image === "upload" ? { array: state.files.upload.array } : {};
  return { settings: { ...state.settings }, image: image(), crop: state.crop, slice: state.slice, own_g: state.useOwnG && state.ownG.id, files, ...stated };
}

const descriptions = new Map();

/** Keep the server's description of an experiment, under the JSON of what was asked. */
export function learn(question, about) {
  if (descriptions.get(question) === about) return;
  descriptions.delete(question);
  descriptions.set(question, about);
  if (descriptions.size > 50) descriptions.delete(descriptions.keys().next().value);
  emit("described");
}

/** Explore's run, if it is of the present task and input. Its other settings may be older. */
export function latest() {
  const inputOf = ({ settings, image, files }) => JSON.stringify([settings.task, image, files]);
  return state.shown && inputOf(state.shown.asked) === inputOf(ask()) ? state.shown : null;
}

/** Its setup, for the controls to quote; unless the run that was to replace it was refused or stopped. */
export const valid = () => (state.abandoned ? null : latest()?.setup);
export const about = () => descriptions.get(JSON.stringify(ask())) ?? (valid() && latest().about);

export const hasBest = () => state.image === "measurement" || task().own;
export const leavesSolver = () => hasBest() && ["solver", "tuned", "strength", "step"].every((name) => state.settings[name] == null);
const chosen = () => (leavesSolver() && about()?.chosen ? about() : null);
export const solver = () => state.settings.solver ?? state.settings.tuned?.split("/")[0] ?? chosen()?.solver ?? state.schema.fields.solver.default;
export const warmStart = () => (leavesSolver() ? chosen() && (state.settings.warm_start ?? chosen().warm_start) : state.settings.warm_start ?? "off");

/** The experiment in words: the server's if it has posed it, and otherwise only what the controls know. */
export function summary() {
  const known = descriptions.get(JSON.stringify(ask()));
  if (known) return known.text;
  const fromFile = (field) => isDictated() || (state.image === "measurement" && field.name === "coils" && !task().own);
  const values = task().fields.filter((field) => !fromFile(field) && !unused().includes(field.name)).map((field) => {
    const [value, title] = [state.settings[field.name] ?? field.default, field.title.replace(/^[A-Z]/, (letter) => letter.toLowerCase())];
    return field.choices.length && !task().own ? (field.choices.includes(value) ? value : `own ${field.name}`) : `${title} ${value}`;
  });
  const { designs, solvers } = state.schema;
  const name = isOwn(state.image) ? state.files[state.image].name : image();
  const g = state.settings.oracle != null ? "the oracle" : state.useOwnG || state.files.weights ? "your network" : state.settings.predictor === "ram" ? "the RAM network" : state.settings.predictor === "small" && design() !== "learned" ? "the small network" : "the shipped network";
  return `${task().title} of ${name}${values.length ? ` (${values.join(", ")})` : ""}. Missing part: ${designs[design()].title}. Solver: ${leavesSolver() ? "the best for it" : solvers[solver()].title}. Guess: from ${g}`;
}

/** The task's settings that have no effect, given its mask or kernel. */
export function unused() {
  const [first, ...others] = task().fields;
  if (task().own || !first?.choices.length) return [];
  return task().unused[state.settings[first.name] ?? first.default] ?? others.map((field) => field.name);
}

export function link(extras = {}) {
  const query = new URLSearchParams(state.settings);
  if (!isOwn(state.image)) {
    if (state.image) query.set("image", state.image);
    if (state.crop) query.set("crop", state.crop.join(","));
  }
  for (const [name, value] of Object.entries(extras)) if (value) query.set(name, value);
  return `${location.origin}${location.pathname}?${query}`;
}

/** Keep something that is no setting in the address bar: the tab, the view, the tour's step, or presenting. Null drops it. */
export function remember(name, value, asPlace = false) {
  const now = new URLSearchParams(location.search);
  const kept = Object.fromEntries(["tab", "controls", "show", "details", "plant", "tour", "__theme"].map((each) => [each, each === name ? value : now.get(each)]));
  history[asPlace && now.get(name) !== value ? "pushState" : "replaceState"](history.state, "", link(kept));
  emit("address");
}

function changed(isEdited = true) {
  state.isEdited = isEdited;
  if (state.settings.predictor === "small" && !hasSmallG()) delete state.settings.predictor;
  remember();
  emit("change");
}

export function update(values) {
  Object.assign(state, values);
  changed();
}

/** The files, less those that belong to the present measurement. */
export const withoutBeside = () => Object.fromEntries(Object.entries(state.files).filter(([kind]) => !BESIDE.includes(kind)));

/** Change some settings; null returns one to its default. Values that were chosen for the old ones go too. */
export function change(values) {
  let settings = { ...state.settings };
  const forget = (...names) => names.forEach((name) => delete settings[name]);
  if (values.task && values.task !== settings.task) {
    const next = state.schema.tasks[values.task];
    settings = { noise: settings.noise, snr: settings.snr, seed: settings.seed, solver: next.solvers.includes(settings.solver) ? settings.solver : null };
    const file = state.image === "measurement" && state.files.measurement;
    const stillMeasured = file && next.measurement && (next.measurement === task().measurement || (file.preview ? next.measurement === "photo" : !file.kind));
    if (stillMeasured && next.measurement !== task().measurement) Object.assign(state, { scan: {}, files: withoutBeside() });
    if (stillMeasured) Object.assign(settings, next.for_real);
    else if (file?.preview) state.image = "upload"; // a photo is no k-space, but it can be measured as one
    else if (state.image !== "upload" && !(next.samples.includes(state.image))) Object.assign(state, { image: null, crop: null, slice: null });
    state.files = { ...state.files, weights: null };
    state.useOwnG &&= state.ownG.tasks.includes(values.task);
  }
  if (Object.keys(values).some((name) => !["gamma", "strength", "iterations", "step", "seed", "warm_start"].includes(name))) forget("tuned");
  if ("solver" in values) forget("gamma", "strength", "iterations", "step", "denoiser");
  if (values.solver && !state.schema.solvers[values.solver].uses.includes("start")) forget("warm_start");
  // A strength or a step is a number for one solver, so the one in use stays.
  if ((values.strength ?? values.step) != null && leavesSolver()) Object.assign(settings, { solver: solver(), warm_start: warmStart() });
  if ("s_design" in values) forget("gamma", "p_ratio");
  if (values.s_design === "learned" && !state.useOwnG) forget("ratio", "mask", "size");
  if ("size" in values && settings.task === "mri" && settings.mask?.startsWith("bits:")) forget("mask");
  state.settings = Object.fromEntries(Object.entries({ task: null, ...settings, ...values }).filter(([, value]) => value != null));
  changed();
}

export function showTab(id) {
  if (!id) return;
  // On a narrow screen the later tabs move into a menu, where they are known by their text alone.
  const tabs = document.querySelectorAll("#tabs > .tab-wrapper :is([role=tab], .overflow-dropdown button)");
  [...tabs].find((tab) => tab.textContent.trim().toLowerCase().startsWith(id))?.click();
  scrollTo(0, 0);
}

/** Replace the whole experiment, as a link or a lesson does. */
export function open({ settings, image = null, crop = null, tab = "explore", useOwnG = false }) {
  Object.assign(state, { settings: { ...settings }, image, crop, slice: null, useOwnG, files: { ...state.files, weights: null } });
  changed(false);
  showTab(tab);
}

// For the few events that Gradio's own components start.
window.npn = { ask, open, emit, formula: () => state.schema.solvers[solver()].formula };
