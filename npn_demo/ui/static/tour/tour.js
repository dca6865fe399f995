// The tour's card. It sets up each step's run, asks for a prediction, and then shows the answer.
import { button, h, setText } from "../dom.js";
import { markTerms } from "../terms/terms.js";
import { boxOf } from "../views/shapes.js";
import { readings } from "./readings.js";

/** @typedef {{settings: object, image: string | null, view: string, focus: string[], veil: string[], amount: number, iteration: number | null, details: import("../views/plant.js").Detail[]}} Scene */
/** @typedef {{name: string, title: string, summary: string, question: string, options: string[], right: number | null, before: Scene, after: Scene, setting: string, answer: string}} Lesson */
/**
 * @typedef {object} Stage Where the runs come from: the server, or recordings.
 * @property {import("../viewer.js").Viewer} viewer
 * @property {(scene: Scene) => void} open
 * @property {(scene: Scene) => boolean} isSet Whether the controls are still as the scene set them.
 * @property {() => boolean} isFinished Whether the viewer has the finished run for the controls.
 * @property {(name: string | null) => void} remember Puts the step in the address.
 * @property {() => Node} ending What to do after the last step of the first tour.
 */

/** As in the style sheets. There a whole picture is too small to show a needle. */
const PHONE = "(max-width: 820px)";

/**
 * A lesson's own HTML, with an `output` for each number.
 * @param {string} html
 * @returns {HTMLElement}
 */
const prose = (html) => markTerms(Object.assign(h("div.npn-prose"), { innerHTML: html }));

/**
 * Look at a run as a lesson or an exercise says.
 * @param {import("../viewer.js").Viewer} viewer
 * @param {Partial<Scene>} scene
 */
export function lookAt(viewer, { view = "overview", amount = 0, details = [], focus = [], veil = [] }) {
  viewer.look(view, view === "doubt" ? "doubt" : null);
  viewer.zoom.reset();
  viewer.views.touch.slideTo(amount);
  viewer.views.plant.set(details);
  viewer.spotlight(focus, veil);
}

export class Tour {
  /**
   * @param {Lesson[][]} tours The app's own, and a course's.
   * @param {Stage} stage
   */
  constructor(tours, stage) {
    this.tours = tours;
    this.lessons = tours[0];
    this.stage = stage;
    this.index = -1;
    /** @type {"before" | "after"} */
    this.phase = "before";
    /** @type {number | null} */
    this.chosen = null;
    /** @type {Record<string, Record<string, string | undefined>>} */
    this.read = {};
    this.element = h("section.npn-tour", { "aria-label": "Tour", hidden: true });
    this.onclose = () => {};
    stage.viewer.addEventListener("drawn", () => this.update());
    document.addEventListener("keydown", (event) => this.key(event));
  }

  get lesson() {
    return this.lessons[this.index];
  }

  /** @param {string | null} name A step's name. With any other, the tour starts at its beginning. */
  start(name) {
    this.lessons = this.tours.find((steps) => steps.some((lesson) => lesson.name === name)) ?? this.tours[0];
    this.go(Math.max(0, this.lessons.findIndex((lesson) => lesson.name === name)));
  }

  close() {
    if (!this.lesson) return;
    if (["doubt", "map"].includes(this.lesson[this.phase].view)) this.stage.viewer.look("overview", null);
    this.index = -1;
    this.element.hidden = true;
    document.body.classList.remove("npn-touring");
    this.stage.viewer.spotlight([], []);
    this.stage.remember(null);
    this.onclose();
  }

  /** @param {number} index */
  go(index) {
    if (index < 0) return;
    if (index >= this.lessons.length) return this.close();
    this.index = index;
    this.chosen = null;
    this.read = {};
    this.element.hidden = false;
    document.body.classList.add("npn-touring");
    this.stage.remember(this.lesson.name);
    this.build();
    this.enter("before");
    this.element.querySelector("h2").focus({ preventScroll: true });
  }

  build() {
    const { lesson, lessons, index } = this;
    const dot = ({ title }, at) => h("button", { type: "button", title, "aria-label": `Step ${at + 1}: ${title}`, "aria-current": at === index && "step", class: at < index && "past", onclick: () => this.go(at) });
    this.options = lesson.options.map((text, at) => button(text, () => this.choose(at), { "aria-keyshortcuts": at + 1 }));
    this.outcome = h("div.npn-outcome", { "aria-live": "polite" });
    this.restore = button("Go back to this step's settings", () => this.enter(this.phase), { hidden: true });
    this.next = button("Skip", () => this.go(index + 1), { "aria-keyshortcuts": "ArrowRight" });
    this.element.dataset.step = lesson.name;
    this.element.replaceChildren(
      h("header", {}, h("h2", { tabindex: -1 }, lesson.title), button("✕", () => this.close(), { "aria-label": "Leave the tour", title: "Leave the tour (Esc)" })),
      h("div.npn-script", {}, prose(lesson.setting), markTerms(h("p.npn-question", {}, lesson.question)), h("div.npn-options", { role: "group", "aria-label": "Your answer" }, this.options), this.outcome, this.restore),
      h("footer", {}, button("Back", () => this.go(index - 1), { disabled: !index, "aria-keyshortcuts": "ArrowLeft" }), h("span", {}, `${index + 1} of ${lessons.length}`), this.next),
      h("nav.npn-dots", { "aria-label": "Steps" }, lessons.map(dot)),
    );
  }

  /** @param {"before" | "after"} phase */
  enter(phase) {
    const [{ viewer }, scene] = [this.stage, this.lesson[phase]];
    this.phase = phase;
    this.arrived = false;
    this.element.dataset.phase = "waiting";
    this.stage.open(scene);
    lookAt(viewer, scene);
  }

  /** @param {number} at */
  choose(at) {
    if (this.chosen !== null) return;
    this.chosen = at;
    this.options?.forEach((option, each) => Object.assign(option, { disabled: true }).classList.toggle("chosen", each === at));
    this.outcome.replaceChildren(h("p.npn-hint", {}, "Let us see…"));
    this.next.focus({ preventScroll: true });
    if (!this.hasRead("before")) this.enter("before");
    this.update();
  }

  /** Each number is read once, from the step's own run, and then stays whatever the visitor does. */
  update() {
    if (!this.lesson) return;
    const [{ viewer }, scene] = [this.stage, this.lesson[this.phase]];
    const isSet = this.stage.isSet(scene);
    this.restore.hidden = isSet;
    viewer.spotlight(isSet ? scene.focus : [], isSet ? scene.veil : []);
    if (isSet && this.stage.isFinished()) {
      if (!this.arrived) this.arrive(scene);
      else this.read[this.phase] = Object.fromEntries([readings(viewer, scene), this.read[this.phase] ?? {}].flatMap(Object.entries).filter(([, text]) => text));
    }
    if (this.phase === "before" && this.chosen !== null && this.hasRead("before")) return this.enter("after");
    if (this.read.after && !this.outcome.querySelector(".npn-prose")) this.reveal();
    for (const output of this.element.querySelectorAll("output")) {
      setText(output, this.read[output.dataset.phase]?.[output.dataset.name] ?? "…");
    }
    if (this.read[this.phase]) this.element.dataset.phase = this.phase;
  }

  /**
   * Whether all that the lesson quotes of this scene is known, or never will be.
   * @param {"before" | "after"} phase
   */
  hasRead(phase) {
    const [read, { setting, answer }] = [this.read[phase], this.lesson];
    const quoted = [...prose(setting + answer).querySelectorAll(`output[data-phase=${phase}]`)].map((output) => output.getAttribute("data-name"));
    return Boolean(read) && (quoted.every((name) => name in read) || Boolean(this.stage.viewer.extra?.error));
  }

  /**
   * Move the scrubber, which has the viewer draw again, and bring the panels that matter into sight.
   * @param {Scene} scene
   */
  arrive(scene) {
    const { viewer } = this.stage;
    this.arrived = true;
    viewer.player.seek(viewer.run.frames, scene.iteration ?? Infinity);
    if (scene.details.length && matchMedia(PHONE).matches) viewer.zoom.set({ box: boxOf(scene.details) });
    const last = [...viewer.root.querySelectorAll(".focused")].findLast((panel) => panel.getClientRects().length);
    scrollTo(0, 0);
    last?.scrollIntoView({ block: "nearest" });
  }

  reveal() {
    const { lesson } = this;
    const isLast = this.index === this.lessons.length - 1;
    this.options?.[lesson.right]?.classList.add("right");
    const wrong = ["Not quite.", h("span.npn-unseen", {}, ` The answer: ${lesson.options[lesson.right]}.`)];
    const mark = h("p.npn-mark", {}, lesson.right === null ? "Your lecturer has hidden the answer. Compare your choice with the pictures." : this.chosen === lesson.right ? "Right." : wrong);
    this.outcome.replaceChildren(mark, prose(lesson.answer), isLast && this.lessons === this.tours[0] ? this.stage.ending() : "");
    this.next.classList.add("primary");
    setText(this.next, isLast ? "Finish" : "Next");
    const script = this.outcome.parentElement;
    script.scrollTop = this.outcome.offsetTop;
  }

  /**
   * Arrows, or a presenter's remote, move between steps; digits choose; Escape leaves.
   * @param {KeyboardEvent} event
   */
  key(event) {
    const typing = event.target instanceof Element && event.target.closest("input, select, textarea, dialog, [role=tab]");
    if (!this.lesson || typing || event.altKey || event.ctrlKey || event.metaKey || !this.element.getClientRects().length) return;
    const by = { ArrowRight: 1, PageDown: 1, ArrowLeft: -1, PageUp: -1 }[event.key];
    if (by) this.go(this.index + by);
    else if (event.key === "Escape") this.close();
    else if (this.lesson.options[Number(event.key) - 1]) this.choose(Number(event.key) - 1);
    else return;
    event.preventDefault();
  }
}
