// The controls for a visitor's own file, and the experiment that it starts with.
import { number, select, slider, textBox, tickBox } from "../controls.js";
import { button, h } from "../dom.js";
import { BESIDE, on, ready, state, task, update, withoutBeside } from "../state.js";
import { toast } from "./toast.js";

/** How a full scan is first undersampled. */
const USUAL = { mri: { mask: "cartesian", acceleration: 4 } };
const BESIDE_TITLES = { companion: "mask or angles", coil_maps: "coil maps", flat: "flat field", dark: "dark field" };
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

/** @param {any} file A picture, as the truth. It can still be treated as a measurement later. */
export function takeImage(file) {
  update({ files: { ...withoutBeside(), upload: file, measurement: file }, image: "upload", crop: null, slice: null });
}

/** @returns {{element: HTMLElement, refresh: () => void}} */
export function fileControls() {
  const role = select("Treat it as", "", (name) => (name === "upload" ? update({ image: name, slice: null }) : measure(state.files.measurement)));
  const undersample = tickBox("Undersample", "Keep only what the controls above would measure. The full scan is then the truth.", (checked) => setScan({ undersample: checked }));
  const slice = slider(/** @type {any} */ ({ title: "Slice", help: "", min: 1, max: 2, integer: true }), (value) => update({ slice: value }));
  const array = select("Array", "Which of the file's arrays to use.", (name) => readAgain({ array: name }));
  const beside = h("div.npn-tools.wrap");
  const forget = (kind) => button(`Forget the ${BESIDE_TITLES[kind]}`, () => update({ files: { ...state.files, [kind]: null } }), { title: state.files[kind].name });

  const refresh = () => {
    const { upload, measurement } = state.files;
    const file = isMeasured() ? measurement : state.image === "upload" ? upload : null;
    role.element.hidden = !(file && upload?.id === measurement?.id && task().measurement);
    role.set(state.image, [["upload", "A true image"], ["measurement", "A measurement"]]);
    role.help(isMeasured() ? "It is restored as it is, with no truth." : "It is measured here, then reconstructed.");
    undersample.element.hidden = !(isMeasured() && (file.full || state.scan.undersample || task().measurement === "sinogram"));
    undersample.set(Boolean(state.scan.undersample));
    slice.element.hidden = !(file?.slices > 1);
    slice.set(state.slice ?? Math.floor(file?.slices / 2 || 0) + 1, { max: file?.slices ?? 2 });
    slice.help(`The file has ${file?.slices}.`);
    const arrays = Object.entries(file && file.id === measurement.id ? file.arrays : {}).map(([name, shape]) => [name, `${name} (${shape.join("×")})`]);
    array.element.hidden = arrays.length < 2;
    array.set(file?.array ?? "", [["", file?.question ? "Choose…" : "Automatic"], ...arrays]);
    const given = isMeasured() ? BESIDE.filter((kind) => state.files[kind]) : [];
    beside.hidden = !given.length;
    beside.replaceChildren(...given.map(forget));
    document.querySelector("#explore")?.setAttribute("data-measurement", isMeasured() ? task().measurement : "");
  };
  return { element: h("div.npn-group", {}, role.element, undersample.element, slice.element, array.element, beside), refresh };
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
    axes.help(`Their order in the file, such as ${example}. The names are ${names}.`);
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
  const axis = field("Rotation axis", "As a detector's number, from 0. Empty: it is found.", (value) => setScan({ axis: value }));
  const lengths = Object.entries(FAN).map(([name, title], at) => ({ name, ...field(title, at === 2 ? "For a fan beam, give all three in one unit. Empty: as the file says, or parallel." : "", () => readFan()) }));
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
