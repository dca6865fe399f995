// The experiment that all tabs share. It lives in this browser tab and in its URL.

const bus = new EventTarget();
export const emit = (name, detail) => void bus.dispatchEvent(new CustomEvent(name, { detail }));
export const on = (name, listener) => bus.addEventListener(name, (event) => listener(event.detail));

/** `settings` holds only what the user has set; the server tunes the rest. `setup` describes the run on show. */
export const state = { schema: null, settings: { task: "mri" }, image: null, crop: null, slice: null, scan: {}, useOwnG: false, files: {}, ownG: null, setup: null };
export const ready = new Promise((resolve) => on("ready", resolve));
export const viewerReady = new Promise((resolve) => on("viewer", resolve));
export const BESIDE = ["companion", "coil_maps", "flat", "dark"];

export const task = () => state.schema.tasks[state.settings.task];
export const design = () => state.settings.s_design ?? task().designs[0];
export const solver = () => state.settings.solver ?? state.schema.fields.solver.default;
export const image = () => state.image ?? task().samples[0];
export const isOwn = (name) => name === "upload" || name === "measurement";

/** All that the server needs for a run. `files` changes with each upload, so that a new file is a new question. */
export function ask() {
  const files = [isOwn(state.image) && Object.values(state.files).map((file) => file?.id), state.useOwnG && state.ownG.id];
  const measured = state.image === "measurement" ? { scan: { ...state.scan }, beside: BESIDE.filter((kind) => state.files[kind]) } : state.image === "upload" ? { array: state.files.upload.array } : {};
  return { settings: { ...state.settings }, image: image(), crop: state.crop, slice: state.slice, own_g: state.useOwnG, files, ...measured };
}

export function summary() {
  const values = task().fields.map((field) => {
    const value = state.settings[field.name] ?? field.default;
    if (unused().includes(field.name)) return null;
    return field.choices.length ? (field.choices.includes(value) ? value : `own ${field.name}`) : `${field.title.replace(/^[A-Z]/, (letter) => letter.toLowerCase())} ${value}`;
  });
  const { designs, solvers } = state.schema;
  return `${task().title} (${values.filter(Boolean).join(", ")}), ${designs[design()].title.toLowerCase()} S, ${solvers[solver()].title}`;
}

/** The task's settings that have no effect, given its mask or kernel. */
export function unused() {
  const [first, ...others] = task().fields;
  if (!first.choices.length) return [];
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

/** Keep something that is no setting in the address bar: the view, the tour's step, or presenting. Null drops it. */
export function remember(name, value) {
  const now = new URLSearchParams(location.search);
  const kept = Object.fromEntries(["controls", "show", "tour", "__theme"].map((each) => [each, each === name ? value : now.get(each)]));
  history.replaceState(history.state, "", link(kept));
}

function changed() {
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
    const stillMeasured = state.image === "measurement" && next.measurement && [next.measurement, null].includes(state.files.measurement.kind ?? null);
    if (stillMeasured && next.measurement !== task().measurement) Object.assign(state, { scan: {}, files: withoutBeside() });
    if (stillMeasured) Object.assign(settings, next.for_real);
    else if (state.image !== "upload" && !(next.samples.includes(state.image))) Object.assign(state, { image: null, crop: null });
    state.useOwnG &&= state.ownG.tasks.includes(values.task);
  }
  if (Object.keys(values).some((name) => !["gamma", "strength", "iterations", "step", "seed"].includes(name))) forget("tuned");
  if ("solver" in values) forget("gamma", "strength", "iterations", "step", "denoiser");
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
  update({ settings: { ...settings }, image, crop, slice: null, useOwnG });
  showTab(tab);
}

// For the few events that Gradio's own components start.
window.npn = { ask, open, emit, formula: () => state.schema.solvers[solver()].formula };
