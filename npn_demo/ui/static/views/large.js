// Any two images, large, with a wipe between them, a magnifier, and brightness and contrast.
import { button, h, setText } from "../dom.js";
import { ImagePanel } from "../images.js";
import { Picture, Zoom, boxAround } from "../pictures/picture.js";
import { liveSlider, named } from "./widgets.js";

const DETAIL = 0.25; // of the image's side
const role = (name) => (name === "baseline" || name === "npn" ? name : "plain");

/** One side of the wipe: its choice of image, its layer, and its magnified detail. */
class Side {
  /**
   * @param {string} label
   * @param {string} usual
   * @param {Zoom} zoom
   * @param {Zoom} detail
   * @param {() => void} onchange
   */
  constructor(label, usual, zoom, detail, onchange) {
    this.wanted = this.usual = usual;
    this.choice = h("select", { "aria-label": label, onchange: () => ((this.wanted = this.choice.value), onchange()) });
    this.score = h("span.npn-score");
    this.caption = h("span", {}, this.choice, this.score);
    this.layer = new Picture(`Large view: ${label.toLowerCase()}`, zoom, false);
    this.detail = new ImagePanel("", { zoom: detail, name: `Magnified: ${label.toLowerCase()}`, explorable: false });
  }

  /** @param {Record<string, import("./catalogue.js").Entry>} entries */
  show(entries) {
    const names = Object.keys(entries);
    if (this.listed !== String(names)) this.choice.replaceChildren(...names.map((value) => h("option", { value }, entries[value].title)));
    const name = this.wanted in entries ? this.wanted : this.usual;
    const { title, source, score, windowed } = entries[name];
    this.listed = String(names);
    this.choice.value = name;
    this.caption.className = role(name);
    this.detail.element.className = `npn-image ${role(name)}`;
    setText(this.score, score);
    setText(this.detail.title, title);
    this.layer.show(source(), { windowed });
    this.detail.show(source(), { windowed });
  }
}

export class LargeView {
  /**
   * @param {Zoom} zoom
   * @param {HTMLElement} root Where the brightness and contrast apply.
   * @param {() => void} onchange
   */
  constructor(zoom, root, onchange) {
    this.root = root;
    this.white = 1;
    this.detail = new Zoom();
    this.sides = [new Side("Left image", "baseline", zoom, this.detail, onchange), new Side("Right image", "npn", zoom, this.detail, onchange)];
    this.truth = new ImagePanel("True image", { zoom: this.detail, name: "Magnified: truth", explorable: false });
    this.position = h("input", { type: "range", min: 0, max: 100, value: 50, "aria-label": "Wipe", oninput: () => this.wipe() });
    this.frame = h("i.npn-detail-frame");
    this.stack = h("div.npn-wipe", {}, this.sides.map((side) => side.layer.element), this.frame, this.position, h("i.npn-wipe-line"));
    this.brightness = liveSlider("Brightness", { min: -1.5, max: 2.5, step: 0.05, value: 0 }, () => this.window());
    this.contrast = liveSlider("Contrast", { min: -1, max: 2, step: 0.05, value: 0 }, () => this.window());
    const reset = button("Reset", () => {
      this.brightness.input.value = this.contrast.input.value = "0";
      this.window();
    }, { "aria-label": "Reset brightness and contrast" });
    const large = named("wipe", { element: h("figure.npn-image", {}, h("figcaption", {}, this.sides.map((side) => side.caption)), this.stack) });
    const hint = h("p.npn-hint", {}, "Drag the line to compare the two images. The small pictures magnify the spot under the pointer.");
    const controls = h("div.npn-side", {}, this.brightness.element, this.contrast.element, reset, hint);
    const details = named("details", { element: h("div.npn-details", {}, this.sides.map((side) => side.detail.element), this.truth.element, controls) });
    this.element = h("div.npn-large", {}, large.element, details.element);
    for (const name of ["pointerdown", "pointermove"]) this.stack.addEventListener(name, (event) => this.follow(event));
    /** @type {[number, number]} */
    this.centre = [0.5, 0.4];
    new ResizeObserver(() => requestAnimationFrame(() => this.magnify())).observe(this.stack);
    zoom.listeners.add(() => this.magnify());
    this.wipe();
  }

  /** @param {PointerEvent} event */
  follow(event) {
    if (event.type === "pointerdown") this.stack.setPointerCapture(event.pointerId);
    if (event.buttons) {
      const { left, width } = this.stack.getBoundingClientRect();
      this.position.value = (100 * (event.clientX - left)) / width;
      this.wipe();
    }
    this.centre = this.sides[0].layer.pointOf(event);
    this.magnify();
  }

  wipe() {
    this.stack.style.setProperty("--wipe", `${this.position.value}%`);
  }

  magnify() {
    const { layer } = this.sides[0];
    const [{ x, y, width, height }, seen] = [layer.frame(), layer.zoom.box];
    const box = boxAround(this.centre, DETAIL * seen.side);
    this.detail.set({ box });
    const [left, top] = [x + ((box.left - seen.left) / seen.side) * width, y + ((box.top - seen.top) / seen.side) * height];
    Object.assign(this.frame.style, { left: `${left}px`, top: `${top}px`, width: `${DETAIL * width}px`, height: `${DETAIL * height}px` });
  }

  /**
   * The sliders are in doublings, from the window that suits the image.
   * @param {number} [white] The level that is shown as white.
   */
  window(white = this.white) {
    this.white = white;
    const [brightness, contrast] = [2 ** this.brightness.input.valueAsNumber / white, 2 ** this.contrast.input.valueAsNumber];
    this.root.style.setProperty("--npn-window", brightness === 1 && contrast === 1 ? "none" : `brightness(${brightness}) contrast(${contrast})`);
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  show({ entries, run }) {
    const [rows, columns] = run.setup.shape;
    this.element.style.setProperty("--aspect", String(Math.max(0.75, Math.min(columns / rows, 1.3))));
    this.sides.forEach((side) => side.show(entries));
    this.truth.element.hidden = !entries.truth;
    if (entries.truth) this.truth.show(entries.truth.source(), { windowed: true });
  }
}
