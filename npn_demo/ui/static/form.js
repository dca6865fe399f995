// Explore's controls. They are built from the server's schema, and show only what applies to the task.
import { number, select, slider } from "./controls.js";
import { pickCrop } from "./crop.js";
import { button, capital, digits, h } from "./dom.js";
import { receiveFiles, situation } from "./explore/arrivals.js";
import { acceptDrops } from "./explore/dropping.js";
import { methodControls, startControl } from "./explore/method-controls.js";
import { fileControls, measure, offerAgain } from "./explore/own-files.js";
import { followPlaces } from "./explore/places.js";
import { askForLink, openLink } from "./explore/reloading.js";
import { taskControls } from "./explore/task-controls.js";
import { about, change, design, hasBest, hasSmallG, image, isOwn, latest, on, ready, solver, state, task, update, valid } from "./state.js";
import { define } from "./terms/terms.js";
import { segments } from "./views/widgets.js";

const GAMMAS = [0, ...[-4, -3, -2, -1, 0].flatMap((power) => [1, 1.5, 2, 3, 5, 7].map((lead) => Number(`${lead}e${power}`))), 10];
const setter = (name) => (value) => change({ [name]: value });
const titled = (names, table) => names.map((name) => [name, table[name].title]);

function pRatioControl() {
  const control = slider({ ...state.schema.fields.p_ratio, min: 0.01, step: 0.01 }, setter("p_ratio"));
  const refresh = (room = latest()?.setup.room) => {
    const shipped = design() === "learned" && !state.useOwnG;
    control.element.hidden = !state.schema.designs[design()].sized;
    const limits = shipped ? { min: 0.1, max: 0.9, step: 0.2 } : { min: 0.01, max: Math.floor(100 * Math.min(room ?? 1, 1) + 0.01) / 100, step: 0.01 };
    control.set(state.settings.p_ratio ?? task().p_ratio, limits);
  };
  return { element: control.element, refresh };
}

/** Also used by the Design S tab. */
export function designControls() {
  const { fields, designs } = state.schema;
  const [choice, pRatio] = [select(fields.s_design.title, "", setter("s_design")), pRatioControl()];
  const refresh = (room) => {
    choice.set(design(), titled(task().designs, designs));
    choice.help(`${fields.s_design.help} ${designs[design()].title}: ${designs[design()].help}`);
    pRatio.refresh(room);
  };
  return { element: h("div.npn-group", {}, choice.element, pRatio.element), refresh };
}

function imageControls() {
  const choice = select("Image", "The true image to measure and rebuild.", (name) => (name === "measurement" ? measure(state.files.measurement) : update({ image: name, crop: null, slice: null })));
  const preview = () => (isOwn(state.image) ? state.files.upload.preview : `${new URL("samples", import.meta.url)}/${encodeURIComponent(image())}.png`);
  const crop = button("Crop…", () => pickCrop(preview(), state.crop, (box) => update({ crop: box })));
  const weights = select("Whose network", "The network that ships with the app, or the one that you trained.", (name) => update({ useOwnG: name === "own", files: { ...state.files, weights: null } }));
  choice.element.append(crop);
  const refresh = () => {
    const own = ["upload", "measurement"].filter((kind) => state.files[kind] && (kind === image() || kind === "upload" || state.files.upload?.id !== state.files[kind].id)).map((kind) => [kind, `${kind === "upload" ? "Yours" : "Measured"}: ${state.files[kind].name}`]);
    const samples = new Set([...task().samples, ...(own.some(([kind]) => kind === image()) ? [] : [image()])]);
    choice.set(image(), [...[...samples].map((name) => [name, capital(name)]), ...own]);
    choice.help(isOwn(state.image) ? `Your file ${state.files[state.image].name}.` : "The true image to measure and rebuild.");
    crop.disabled = state.image === "measurement" && (task().measurement !== "photo" || state.files.upload?.id !== state.files.measurement.id);
    const others = [state.ownG?.tasks.includes(state.settings.task) && ["own", "Yours"], state.files.weights && ["saved", "The saved run's"]].filter(Boolean);
    weights.element.hidden = !others.length;
    weights.set(state.useOwnG ? "own" : state.files.weights ? "saved" : "shipped", [["shipped", { ram: "RAM", small: "Small" }[state.settings.predictor] ?? "Shipped"], ...others]);
  };
  return { element: h("div.npn-group", {}, weights.element, choice.element), refresh };
}

function build(root) {
  const { tasks, fields } = state.schema;
  const tasksControl = select("Task", "The kind of scanner or camera.", setter("task"));
  const gamma = slider({ ...fields.gamma, stops: GAMMAS }, setter("gamma"));
  const usualGamma = () => ((hasBest() || state.useOwnG || state.files.weights || ["ram", "small"].includes(state.settings.predictor)) && !state.settings.tuned ? "auto" : "tuned");
  const rule = segments("How γ is chosen", { tuned: "Tuned", auto: "Auto" }, (name) => change({ gamma: name === usualGamma() ? null : name }));
  rule.buttons.tuned.title = "The trust that did best on images like the samples";
  rule.buttons.auto.title = "Test several values on this measurement, and keep the best";
  gamma.element.append(rule.element);
  gamma.element.classList.add("npn-gamma");
  const groups = [taskControls(false), designControls(), methodControls(), imageControls(), fileControls()];
  root.append(h("div.npn-form", {}, tasksControl.element, groups[0].element, groups[1].element, groups[2].element, gamma.element, groups[3].element, groups[4].element));
  const refresh = () => {
    tasksControl.set(state.settings.task, titled(Object.keys(tasks), tasks));
    const chosen = state.settings.gamma ?? usualGamma();
    const used = valid()?.settings.npn.gamma;
    gamma.set(typeof chosen === "number" ? chosen : used && Number(used.toPrecision(3)));
    gamma.help("How far to trust the guess; 0 turns NPN off. Tuned takes the best value for similar images. Auto tests values on this one.");
    rule.set(chosen);
    groups.forEach((group) => group.refresh());
  };
  on("change", refresh);
  on("setup", refresh);
  refresh();
}

export function mount(root, { config, trigger }) {
  state.schema = config.schema;
  state.settings = { ...config.opening };
  define(config.schema.glossary);
  acceptDrops(config.limit);
  offerAgain(trigger);
  build(root);
  Object.assign(window.npn, { situation });
  ready.then(followPlaces);
  askForLink(trigger);
  let last = null;
  return (value) => {
    if ((value.id ?? "link") !== last) (value.link ? openLink : receiveFiles)(JSON.parse(JSON.stringify(value)));
    last = value.id ?? "link";
  };
}

export async function mountMore(root) {
  await ready;
  const { fields, solvers, denoisers } = state.schema;
  const sliders = Object.fromEntries(["noise", "step"].map((name) => [name, slider(fields[name], setter(name))]));
  const size = slider({ ...fields.size, step: 16 }, setter("size"));
  const iterations = slider({ ...fields.iterations, max: 1000 }, setter("iterations"));
  const denoiser = select(fields.denoiser.title, fields.denoiser.help, setter("denoiser"));
  const numbers = Object.fromEntries(["snr", "strength", "seed", "oracle"].map((name) => [name, number(fields[name], setter(name))]));
  const predictor = select(fields.predictor.title, fields.predictor.help, (name) => change({ predictor: name === fields.predictor.default ? null : name }));
  const ofTask = taskControls(true);
  const start = startControl(true);
  const all = [ofTask, sliders.noise, numbers.snr, size, iterations, start, denoiser, predictor, numbers.strength, sliders.step, numbers.seed, numbers.oracle];
  root.append(h("div.npn-form", {}, all.map(({ element }) => element)));
  const refresh = () => {
    const [{ settings }, setup, measured] = [state, valid(), state.image === "measurement"];
    ofTask.refresh();
    start.refresh();
    const { uses, iterations: usual, most } = solvers[solver()];
    for (const [name, control] of Object.entries(sliders)) control.set(settings[name] ?? fields[name].default);
    const estimated = state.image === "measurement" && settings.noise == null;
    if (estimated) sliders.noise.set(setup?.real ? Number(setup.noise.toPrecision(2)) : null);
    sliders.noise.help(estimated ? "Estimated from the measurement. Set it if you know it." : fields.noise.help);
    size.set(settings.size ?? (measured ? about()?.size : task().size), { max: task().largest });
    size.element.hidden = measured && ["k-space", "photo"].includes(task().measurement);
    size.help(measured && settings.size == null ? "The longer side, in pixels. The measurement sets it." : fields.size.help);
    predictor.set(settings.predictor ?? fields.predictor.default, [["shipped", "Shipped"], ...(hasSmallG() ? [["small", "Small (weak)"]] : []), ["ram", "RAM (downloads)"]]);
    predictor.element.hidden = Boolean(state.useOwnG || state.files.weights) || design() === "learned";
    iterations.set(settings.iterations ?? usual, { max: solver() === "unrolled" ? usual : most });
    denoiser.set(settings.denoiser ?? fields.denoiser.default, Object.entries(denoisers));
    numbers.strength.set(settings.strength, setup ? ["baseline", "npn"].map((side) => digits(setup.settings[side].strength)).join(" and ") : "");
    numbers.seed.set(settings.seed ?? fields.seed.default);
    numbers.snr.set(settings.snr, "off");
    numbers.snr.element.hidden = state.image === "measurement" && settings.snr == null;
    sliders.noise.element.hidden = settings.snr != null;
    numbers.oracle.set(settings.oracle, "off");
    for (const [name, control] of Object.entries({ denoiser, strength: numbers.strength, step: sliders.step })) control.element.hidden = !uses.includes(name);
    numbers.oracle.element.hidden = state.image === "measurement" && !state.scan.undersample && settings.oracle == null;
  };
  on("change", refresh);
  on("setup", refresh);
  refresh();
}
