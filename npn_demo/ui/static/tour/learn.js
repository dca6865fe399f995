// The Learn tab: the tour's index, the exercises and the glossary.
import { button, h } from "../dom.js";
import { emit, open, ready, state } from "../state.js";
import { withTerms } from "../terms/terms.js";

/**
 * @param {HTMLElement} root
 * @param {{config: {steps: {name: string, title: string, summary: string}[], exercises: any[]}}} gradio
 */
export async function mount(root, { config }) {
  await ready;
  const step = ({ name, title, summary }) => {
    const onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      emit("tour", name);
    };
    return h("li", {}, h("a", { href: `?tour=${name}`, onclick }, h("b", {}, title), h("span", {}, summary)));
  };
  const exercise = ({ question, answer, settings, tab }, at) =>
    h("li", {}, h("div", {}, h("p", {}, withTerms(question)), h("details", {}, h("summary", {}, "Answer"), h("p", {}, answer))), button("Set it up", () => open({ settings, tab }), { "aria-label": `Set it up: exercise ${at + 1}` }));
  const terms = Object.values(state.schema.glossary).map(({ title, text }) => h("div", {}, h("dt", {}, title), h("dd", {}, text)));
  const section = (title, help, content, ...more) => h("section", {}, h("header", {}, h("div", {}, h("h2", {}, title), h("p", {}, help)), more), content);
  root.append(
    h(
      "div.npn-learn",
      {},
      section("The tour", "Each step runs on the live page, and asks for your prediction first. It takes about five minutes.", h("ol.npn-steps", {}, config.steps.map(step)), button("Start the tour", () => emit("tour", null), { class: "npn-button npn-invitation" })),
      section("Exercises", "For those who know matrices and least squares.", h("ol.npn-exercises", {}, config.exercises.map(exercise))),
      section("Glossary", "Wherever a term has a dotted line, point at it or tap it.", h("dl.npn-glossary", {}, terms)),
    ),
  );
}
