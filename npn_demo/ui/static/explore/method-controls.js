// The solver and its start. For a real measurement or a user's own task, both are left to the server until one is picked.
import { select } from "../controls.js";
import { h } from "../dom.js";
import { change, hasBest, leavesSolver, solver, state, task, warmStart } from "../state.js";

const BEST = ["best", "Best for this measurement"];
const STARTS = [["off", "Off"], ["npn", "NPN only"], ["both", "Both"]];
/** @type {Record<string, string>} */
const STARTS_HELP = { off: "The solver does not start from the network's image.", npn: "Only NPN starts from the network's image.", both: "NPN and the baseline both start from the network's image." };

/**
 * It is in view where the server may choose a warm start, and otherwise under More settings.
 * @param {boolean} folded
 * @returns {{element: HTMLElement, refresh: () => void}}
 */
export function startControl(folded) {
  const { fields, solvers } = state.schema;
  const start = select(fields.warm_start.title, "", (name) => change({ warm_start: name === "best" || (name === "off" && !leavesSolver()) ? null : name }));
  const refresh = () => {
    start.element.hidden = !solvers[solver()].uses.includes("start") || folded === hasBest();
    start.set(state.settings.warm_start ?? (leavesSolver() ? "best" : "off"), leavesSolver() ? [["best", "Automatic"], ...STARTS] : STARTS);
    start.help(STARTS_HELP[warmStart()] ?? "Whether the solver starts from the network's image.");
  };
  return { element: start.element, refresh };
}

/** @returns {{element: HTMLElement, refresh: () => void}} */
export function methodControls() {
  const { fields, solvers } = state.schema;
  const solverControl = select(fields.solver.title, "", (name) => change(name === "best" ? { solver: null, warm_start: null } : { solver: name }));
  const start = startControl(false);
  const refresh = () => {
    const { title, help } = solvers[solver()];
    const named = task().solvers.map((name) => [name, solvers[name].title]);
    solverControl.set(leavesSolver() ? "best" : solver(), hasBest() ? [BEST, ...named] : named);
    solverControl.element.classList.toggle("npn-long", hasBest());
    const isKnown = warmStart() != null;
    solverControl.help(!leavesSolver() ? `${title} is one of several solvers. ${help}` : isKnown ? `In use: ${title}.` : "The solver that did best on such measurements.");
    start.refresh();
  };
  return { element: h("div.npn-group", {}, solverControl.element, start.element), refresh };
}
