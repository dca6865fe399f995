// The controls for a visitor's own file, and the experiment that it starts with.
import { number, select, slider, textBox, tickBox } from "../controls.js";
import { button, h } from "../dom.js";
import { BESIDE, on, ready, state, task, update, withoutBeside } from "../state.js";
import { toast } from "./toast.js";
import { undoButton } from "./undo.js";

/** How a full scan is first undersampled. */
const USUAL = { mri: { mask: "cartesian", acceleration: 4 } };
const BESIDE_TITLES = { companion: "mask or angles", coil_maps: "coil maps", flat: "flat field", dark: "dark field", trajectory: "trajectory" };
const SPOKES = [["", "Choose…"], ["golden", "Golden angle"], ["uniform", "Even steps"]];
/** Chosen by hand, so that a run stays quick on a laptop: the pixels of an enlarged photo, and the side of a test image. */
const [ENLARGED_PIXELS, TEST_SIDE] = [1e6, 256];
const FAN = { source_distance: "Source to axis", detector_distance: "Source to detector", pitch: "Detector pitch" };

const isMeasured = () => state.image === "measurement";
const setScan = (values) => update({ scan: Object.fromEntries(Object.entries({ ...state.scan, ...values }).filter(([, value]) => value != null)) });

/** @type {(name: string, value?: any) => void} */
let trigger = () => {};
/** @param {typeof trigger} given The form's line to the server, by which a file is read in another way. */
export const offerAgain = (given) => void (trigger = given);

/** @param {{array?: string, axes?: string}} changes */
function readAgain(changes) {
  const { id, name, array, kind } = state.files.measurement;
  // Only its run can judge the y of a user's own task.
  if (kind === "array") return update({ files: { ...state.files, measurement: { ...state.files.measurement, ...changes } }, scan: { array: changes.array || undefined } });
  toast("busy", `Reading '${name}' again…`);
  trigger("select", { id, array, task: state.settings.task, axes: isMeasured() ? state.scan.axes : null, ...changes });
}

/**
 * Take a file as the measurement: of its own task, or else of the present one if that can have measurements.
 * @param {{id: string, task: string | null, full: boolean, array: string | null, preview: string | null}} file
 * @param {string} [named] The task, where the files that came with it tell.
 * @param {{axes?: string | null}} [stated]
 */
export function measure(file, named, { axes } = {}) {
  const fits = task().measurement && !(file.preview && task().measurement === "k-space");
  const name = named ?? file.task ?? (fits ? state.settings.task : "deblur");
  const own = state.schema.tasks[name];
  const ofSimulations = ["snr", "oracle", "tuned"];
  const kept = Object.entries(state.settings).filter(([key]) => name === state.settings.task && ["photo", "array"].includes(own.measurement) && !ofSimulations.includes(key));
  const settings = { task: name, ...own.for_real, ...Object.fromEntries(kept), ...(file.full ? USUAL[name] : {}) };
  const useOwnG = state.useOwnG && state.ownG.tasks.includes(name);
  const scan = { ...(file.full && { undersample: true }), ...(file.array && { array: file.array }), ...(axes && { axes }) };
  update({ settings, image: "measurement", scan, crop: null, slice: null, useOwnG, files: { ...state.files, weights: null } });
}

/**
 * The factor by which a photo is enlarged: the one that is set, or else the largest that is still quick.
 * @param {{size: number[]}} file
 */
export const factorFor = ({ size: [width, height] }) => (state.settings.task === "super-resolution" && state.settings["factor"]) || ([4, 3].find((factor) => width * height * factor ** 2 <= ENLARGED_PIXELS) ?? 2);

/**
 * The longer side at which a picture serves as a test image: the Size that the visitor set, or else a small photo's own.
 * @param {{size: number[]}} file
 * @returns {number | undefined} Nothing for the task's usual size.
 */
export function sideFor({ size }) {
  const [set, own] = [state.settings["size"], Math.max(...size)];
  if (set != null && set !== state.files.upload?.side) return set;
  return task().measurement === "photo" && own >= 32 && own <= TEST_SIDE ? own : undefined;
}

/**
 * Make a file the run's input.
 * @param {any} file
 * @param {string} role One of `MAIN` in questions.js.
 */
export function useAs(file, role) {
  if (role === "image") {
    const { size, ...settings } = /** @type {any} */ (state.settings);
    const side = sideFor(file);
    const upload = { ...file, side: size != null && size !== state.files.upload?.side ? undefined : side };
    return update({ settings: { ...settings, ...(side && { size: side }) }, files: { ...withoutBeside(), upload, measurement: file }, image: "upload", crop: null, slice: null });
  }
  const factor = role === "enlarge" && factorFor(file);
  if (state.settings["size"] === state.files.upload?.side) delete state.settings["size"];
  state.files = { ...withoutBeside(), ...(file.preview && { upload: file }), measurement: file };
  measure(file, { restore: state.settings.task === "inpainting" ? "inpainting" : "deblur", enlarge: "super-resolution", sinogram: "ct" }[role]);
  if (factor) update({ settings: { ...state.settings, factor } });
}

/** @returns {{element: HTMLElement, refresh: () => void}} */
export function fileControls() {
  const role = select("Your picture", "", (name) => useAs(state.files.measurement, name));
  const spokes = select("Spokes", "The file does not say at which angles its spokes lie. Choose their order, or drop its trajectory file.", (name) => setScan({ trajectory: name || null }));
  const undo = undoButton();
  const undersample = tickBox("Undersample", "Use only part of your scan, as set above, and score the results against the whole scan.", (checked) => setScan({ undersample: checked }));
  const slice = slider(/** @type {any} */ ({ title: "Slice", help: "", min: 1, max: 2, integer: true }), (value) => update({ slice: value }));
  const array = select("Array", "The file holds several arrays. Choose the one to use.", (name) => readAgain({ array: name }));
  const beside = h("div.npn-tools.wrap");
  const forget = (kind) => button(`Remove the ${BESIDE_TITLES[kind]}`, () => update({ files: { ...state.files, [kind]: null } }), { title: state.files[kind].name });

  const refresh = () => {
    const { upload, measurement } = state.files;
    const file = isMeasured() ? measurement : state.image === "upload" ? upload : null;
    role.element.hidden = !(file && upload?.id === measurement?.id);
    const other = { sinogram: [["sinogram", "Read as a sinogram"]], array: [["array", "This task's measurement"]] }[task().measurement] ?? [];
    role.set(isMeasured() ? (other[0]?.[0] ?? (state.settings.task === "super-resolution" ? "enlarge" : "restore")) : "image", [["restore", "Restore it"], ["enlarge", "Enlarge it"], ["image", "Use as a test image"], ...other]);
    role.help(isMeasured() ? "There is no true image, so there are no scores." : "The task degrades it, and the results are scored against it.");
    const hasTrajectory = Boolean(state.scan.trajectory || state.files.trajectory);
    spokes.element.hidden = !(isMeasured() && !state.files.trajectory && (state.scan.trajectory || file.needs_trajectory));
    spokes.set(state.scan.trajectory ?? "", SPOKES);
    undersample.element.hidden = !(isMeasured() && (file.full || hasTrajectory || state.scan.undersample || task().measurement === "sinogram"));
    undersample.set(Boolean(state.scan.undersample));
    slice.element.hidden = !(file?.slices > 1);
    slice.set(state.slice ?? Math.floor(file?.slices / 2 || 0) + 1, { max: file?.slices ?? 2 });
    slice.help(`The file has ${file?.slices} slices.`);
    const arrays = Object.entries(file && file.id === measurement.id ? file.arrays : {}).map(([name, shape]) => [name, `${name} (${shape.join("×")})`]);
    array.element.hidden = arrays.length < 2;
    array.set(file?.array ?? "", [["", file?.question && !file.needs_trajectory ? "Choose…" : "Automatic"], ...arrays]);
    const given = isMeasured() ? BESIDE.filter((kind) => state.files[kind]) : [];
    beside.replaceChildren(...given.map(forget), undo);
    beside.hidden = !given.length && undo.hidden;
    document.querySelector("#explore")?.setAttribute("data-measurement", isMeasured() ? task().measurement : "");
  };
  return { element: h("div.npn-group", {}, role.element, spokes.element, undersample.element, slice.element, array.element, beside), refresh };
}

/**
 * The order of an array's axes, where the file does not say it or is read wrongly.
 * @param {HTMLElement} root
 */
export async function mountAxes(root) {
  await ready;
  const axes = textBox("Axes", "", (text) => readAgain({ axes: text.trim() }));
  root.append(h("div.npn-form", {}, axes.element));
  const refresh = () => {
    const [names, example] = task().measurement === "sinogram" ? ["view, detector and slice", "view,slice,detector"] : ["row, column, coil, slice and echo", "row,coil,column"];
    axes.set(state.scan.axes, "automatic");
    axes.help(`If the image looks wrong, give the order of the array's axes, such as ${example}. Use the names ${names}.`);
  };
  on("change", refresh);
  refresh();
}

/**
 * What a sinogram's file may not say: the rotation axis, and a fan beam's geometry.
 * @param {HTMLElement} root
 */
export async function mountGeometry(root) {
  await ready;
  const field = (title, help, onchange) => number({ title, help, integer: false }, onchange);
  const axis = field("Rotation axis", "The detector, counted from 0, that the object turns about. Leave it empty to have it found.", (value) => setScan({ axis: value }));
  const lengths = Object.entries(FAN).map(([name, title], at) => ({ name, ...field(title, at === 2 ? "For a fan beam, give all three lengths in one unit. If they are empty and the file has none, the rays are taken as parallel." : "", () => readFan()) }));
  const readFan = () => {
    const given = lengths.filter(({ input }) => input.value !== "");
    if (given.length === lengths.length || state.scan.geometry) setScan({ geometry: given.length === lengths.length ? Object.fromEntries(given.map(({ name, input }) => [name, input.valueAsNumber])) : null });
  };
  root.append(h("div.npn-form", {}, axis.element, lengths.map(({ element }) => element)));
  /** @type {string | undefined} */
  let file;
  const refresh = () => {
    axis.set(state.scan.axis, "automatic");
    if (file !== (file = state.files.measurement?.id) || state.scan.geometry) lengths.forEach(({ name, set }) => set(state.scan.geometry?.[name]));
  };
  on("change", refresh);
  refresh();
}
