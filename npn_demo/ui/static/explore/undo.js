// Any drop can be undone. One whose run is refused is undone at once, so that a wrong file changes nothing.
import { button } from "../dom.js";
import { ask, emit, on, showTab } from "../state.js";
import { experiment, filesOf, putBack } from "./reloading.js";
import { toast } from "./toast.js";

/** The server keeps the files of this many drops, as `tabs/uploads.py` says. */
const MOST_DROPS = 3;

/** @type {{before: any, names: string}[]} The experiment before each drop, the oldest first. */
let drops = [];
/** @type {{question: string, stays: boolean} | null} The last drop's run, until it is answered. */
let awaited = null;

/** The files in use, and those that an undo would bring back. */
export const heldFiles = () => [experiment(), ...drops.map(({ before }) => before)].flatMap(filesOf);

function undo() {
  const drop = drops.pop();
  emit("drops");
  putBack(drop.before);
}

/**
 * @param {{names: string, done: string, warning?: string, stays?: boolean}} drop `names` and `done` are for messages.
 *   With `stays`, it is not undone if its run is refused.
 * @param {() => void} act It changes the experiment.
 */
export function attempt({ names, done, warning, stays = false }, act) {
  drops = [...drops, { before: experiment(), names }].slice(-MOST_DROPS);
  emit("drops");
  act();
  awaited = { question: JSON.stringify(ask()), stays };
  showTab("explore");
  toast(warning ? "note" : "done", warning || done, { label: "Undo", act: undo });
}

on("change", () => awaited?.question === JSON.stringify(ask()) || (awaited = null));
on("answered", ({ question, refusal }) => {
  if (awaited?.question !== question) return;
  const { stays } = awaited;
  awaited = null;
  if (!refusal) return;
  if (stays) return toast("note"); // it would cover the refusal
  const [{ names }, refused] = [drops.at(-1), experiment()];
  undo();
  const anyway = () => attempt({ names, done: "", stays: true }, () => putBack(refused));
  toast("error", `${names} was not used, and nothing has changed. ${refusal}`, { label: "Load it anyway, to change its settings", act: anyway });
});

/** @returns {HTMLElement} A button that undoes the last drop. It is hidden while there is none. */
export function undoButton() {
  const element = button("Undo the last drop", undo, { hidden: true });
  on("drops", () => Object.assign(element, { hidden: !drops.length, title: `${drops.at(-1)?.names} is put aside, and the run before it comes back.` }));
  return element;
}
