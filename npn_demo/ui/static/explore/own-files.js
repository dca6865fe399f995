// The controls for a visitor's own file, and what becomes of the experiment when one arrives.
import { number, select, slider, tickBox } from "../controls.js";
import { button, h } from "../dom.js";
import { BESIDE, emit, on, ready, state, task, update, withoutBeside } from "../state.js";

/** How a full scan is first undersampled. */
const USUAL = { mri: { mask: "cartesian", acceleration: 4 } };
const BESIDE_TITLES = { companion: "mask or angles", coil_maps: "coil maps", flat: "flat field", dark: "dark field" };
const FAN = { source_distance: "Source to axis", detector_distance: "Source to detector", pitch: "Detector pitch" };

const isMeasured = () => state.image === "measurement";
const setScan = (values) => update({ scan: Object.fromEntries(Object.entries({ ...state.scan, ...values }).filter(([, value]) => value != null)) });

/** Whether the file, and not the task's controls, says what was measured. */
export const isDictated = () => isMeasured() && !state.scan.undersample && task().measurement !== "photo";

/**
 * Take a file as the measurement: of its own task, or else of the present one if that can have measurements.
 * @param {{id: string, task: string | null, full: boolean, array: string | null, question: string | null}} file
 */
export function measure(file) {
  const isPicture = state.files.upload?.id === file.id;
  const fits = task().measurement && !(isPicture && task().measurement === "k-space");
  const name = file.task ?? (fits ? state.settings.task : "deblur");
  const own = state.schema.tasks[name];
  const kept = name === state.settings.task && own.measurement === "photo" ? state.settings : {};
  const settings = { task: name, ...own.for_real, ...kept, ...(file.full ? USUAL[name] : {}) };
  const useOwnG = state.useOwnG && state.ownG.tasks.includes(name);
  const scan = { ...(file.full && { undersample: true }), ...(file.array && { array: file.array }) };
  update({ settings, image: "measurement", scan, crop: null, slice: null, useOwnG });
}

/**
 * @param {any} value What `tabs/uploads.py` says of a file. It may be an `upload`, a `measurement`, or fit to be either.
 */
export function receiveFile({ id, upload, measurement }) {
  state.files = { ...withoutBeside(), ...(upload && { upload: { ...upload, id } }), measurement: { ...measurement, id } };
  if (upload) update({ image: "upload", crop: null, slice: null });
  else measure(measurement);
}

/**
 * @param {(name: string, value?: any) => void} trigger
 * @returns {{element: HTMLElement, refresh: () => void}}
 */
export function fileControls(trigger) {
  const role = select("Treat it as", "", (name) => (name === "upload" ? update({ image: name, slice: null }) : measure(state.files.measurement)));
  const undersample = tickBox("Undersample", "Keep only what the controls above would measure. The full scan is then the truth.", (checked) => setScan({ undersample: checked }));
  const slice = slider(/** @type {any} */ ({ title: "Slice", help: "", min: 1, max: 2, integer: true }), (value) => update({ slice: value }));
  const array = select("Array", "Which of the file's arrays to use.", (name) => {
    emit("busy", "Reading the array…");
    trigger("select", name);
  });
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
