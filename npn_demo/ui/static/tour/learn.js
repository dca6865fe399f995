// The Learn tab: a lecturer's course, the tour's index, the exercises and the glossary.
import { button, h, inPlace } from "../dom.js";
import { emit, ready, state } from "../state.js";
import { withTerms } from "../terms/terms.js";
import { folded } from "./exercise.js";

/** @typedef {{name: string, title: string, summary: string}} Step */

/** @param {Step[]} steps */
function index(steps) {
  const step = ({ name, title, summary }) => {
    const onclick = inPlace(() => emit("tour", name));
    return h("li", {}, h("a", { href: `?tour=${encodeURIComponent(name)}`, onclick }, h("b", {}, title), h("span", {}, summary)));
  };
  return steps.length ? h("ol.npn-steps", {}, steps.map(step)) : null;
}

/**
 * @param {any[]} exercises
 * @param {string} kind What one is called, before its number.
 */
function listed(exercises, kind) {
  const item = (exercise, at) => {
    const setUp = button("Set it up", () => emit("exercise", { exercise, title: `${kind} ${at + 1}` }), { "aria-label": `Set it up: ${kind.toLowerCase()} ${at + 1}` });
    return h("li", {}, h("div", {}, h("p", {}, withTerms(exercise.question)), folded(exercise.answer)), setUp);
  };
  return exercises.length ? h("ol.npn-exercises", {}, exercises.map(item)) : null;
}

const section = (title, help, content, ...more) => h("section", {}, h("header", {}, h("div", {}, h("h2", {}, title), h("p", {}, help)), more), content);
const starter = (label, name) => button(label, () => emit("tour", name), { class: "npn-button npn-invitation" });

/** @param {{title: string, steps: Step[], exercises: any[], handouts: string[]}} course */
function courseSection({ title, steps, exercises, handouts }) {
  const handout = (name) => h("a.npn-button", { href: new URL(`../handouts/${encodeURIComponent(name)}`, import.meta.url).href, download: name }, name);
  const downloads = handouts.length ? h("div.npn-tools.wrap", {}, "To download:", handouts.map(handout)) : null;
  return section(title, "Your lecturer's course.", h("div.npn-course", {}, index(steps), listed(exercises, "Course exercise"), downloads), steps.length ? starter("Start the course", steps[0].name) : null);
}

/**
 * @param {HTMLElement} root
 * @param {{config: {steps: Step[], exercises: any[], course: any}}} gradio
 */
export async function mount(root, { config }) {
  await ready;
  const terms = Object.values(state.schema.glossary).map(({ title, text }) => h("div", {}, h("dt", {}, title), h("dd", {}, text)));
  root.append(
    h(
      "div.npn-learn",
      {},
      config.course && courseSection(config.course),
      section("The tour", "Each step runs on the live page, and asks you a question before it shows the answer. It takes about five minutes.", index(config.steps), starter("Start the tour", null)),
      section("Exercises", "These assume that you know matrices and least squares.", listed(config.exercises, "Exercise")),
      section("Glossary", "Anywhere on the page, point at or tap a word with a dotted line to see its meaning.", h("dl.npn-glossary", {}, terms)),
    ),
  );
}
