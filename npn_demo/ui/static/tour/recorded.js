// The tour as plain files, with its runs recorded. Each is a script, since a page on the disk may fetch nothing else.
import { button, h, setText } from "../dom.js";
import { define } from "../terms/terms.js";
import { Viewer } from "../viewer.js";
import { Tour } from "./tour.js";

/** @type {Map<string, Promise<{run: any, extras: object}>>} */
const recordings = new Map();

/** @param {string} file */
function recording(file) {
  const loading = recordings.get(file) ?? new Promise((resolve, reject) => {
    const onerror = () => (recordings.delete(file), reject(new Error(`${file} could not be loaded. Check the connection, and that the whole folder was copied.`)));
    document.head.append(h("script", { src: file, onrecorded: (event) => resolve(event.detail), onerror }));
  });
  recordings.set(file, loading);
  return loading;
}

/**
 * @param {{side: HTMLElement, main: HTMLElement}} places
 * @param {{tours: import("./tour.js").Lesson[][], course: string, glossary: any}} config Each scene names its `file`.
 */
export function mount({ side, main }, { tours, course, glossary }) {
  define(glossary);
  const viewer = new Viewer(main, []);
  const fault = h("p.npn-message.error", { role: "alert", hidden: true });
  viewer.head.append(fault);
  let [wanted, shown] = ["", ""];
  /** @param {any} scene */
  const open = ({ file }) =>
    recording((wanted = file)).then(
      ({ run, extras }) => {
        if (file !== wanted || file === shown) return;
        [shown, fault.hidden] = [file, true];
        viewer.restart(extras);
        viewer.show(run, false);
      },
      (error) => (setText(fault, error.message), (fault.hidden = false)),
    );
  const tour = new Tour(tours, {
    viewer,
    open,
    isSet: () => true,
    isFinished: () => shown === wanted,
    remember: (name) => history.replaceState(null, "", `#${encodeURIComponent(name ?? "")}`),
    ending: () => h("p", {}, "These runs are recordings. To try your own file, install NPN Explorer and start it with ", h("code", {}, "npn-demo serve"), "."),
  });
  const [ofCourse] = tours[1];
  side.append(h("div.npn-launch", {}, button("Take the tour", () => tour.start(null), { class: "npn-button npn-invitation" }), ofCourse && button("The course", () => tour.start(ofCourse.name), { class: "npn-button npn-invitation", title: course })), tour.element);
  const follow = () => tour.start(new URLSearchParams(`step=${location.hash.slice(1)}`).get("step") || ofCourse?.name);
  addEventListener("hashchange", follow);
  follow();
}
