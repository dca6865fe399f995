// The tour on the live page, with the buttons that start it and presenting.
import { button, h } from "../dom.js";
import { chooseFile } from "../explore/dropping.js";
import { presenting } from "../explore/presenting.js";
import { setSheet, sheetHandle } from "../explore/sheet.js";
import { ask, on, open, remember, showTab, state, viewerReady } from "../state.js";
import { hideExercise, showExercise } from "./exercise.js";
import { Tour, lookAt } from "./tour.js";

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/**
 * @param {HTMLElement} root
 * @param {{config: {tours: import("./tour.js").Lesson[][]}, trigger: (name: string, value?: any) => void}} gradio
 */
export async function mount(root, { config, trigger }) {
  const linked = new URLSearchParams(location.search).get("tour");
  const viewer = await viewerReady;
  /** @type {Tour} */
  const tour = new Tour(config.tours, {
    viewer,
    open: ({ settings, image }) => open({ settings, image, tab: "" }),
    isSet: ({ settings, image }) => same(state.settings, settings) && state.image === image && !state.crop && !state.useOwnG,
    isFinished: () => state.shown?.state === "done" && same(state.shown.asked, ask()),
    remember: (name) => remember("tour", name, true),
    ending: () => button("Choose a file of your own", () => (tour.close(), chooseFile()), { class: "npn-button primary" }),
  });
  const start = (name) => {
    setSheet(false);
    hideExercise();
    tour.start(name);
  };
  const invitation = button("Take the tour", () => start(null), { class: "npn-button npn-invitation", title: "Thirteen short steps, in about five minutes" });
  const room = presenting(trigger);
  tour.onclose = () => invitation.focus({ preventScroll: true });
  root.append(h("div.npn-launch", {}, sheetHandle(), invitation, room.button), tour.element, room.element);
  on("tour", (name) => {
    showTab("explore");
    requestAnimationFrame(() => start(name));
  });
  on("exercise", ({ exercise, title }) => {
    tour.close();
    open(exercise);
    lookAt(viewer, exercise);
    showExercise(exercise, title);
  });
  on("step", (name) => name === (tour.lesson?.name ?? null) || (name ? start(name) : tour.close()));
  on("change", () => viewer.soon());
  if (linked) {
    remember("tour", config.tours.flat().some(({ name }) => name === linked) ? linked : config.tours[0][0].name);
    start(linked);
  }
  return (value) => room.receive(value.invitations);
}
