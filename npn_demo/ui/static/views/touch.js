// Touching the null space: the image changes, and the measurement beside it does not.
import { button, h, oncePerFrame, setText } from "../dom.js";
import { ImagePanel } from "../images.js";
import { signedCanvas, toCanvas } from "../pictures/pixels.js";
import { setTerms } from "../terms/terms.js";
import { adderFor } from "./additions.js";
import { liveSlider, segments } from "./widgets.js";

const GLIDE_MILLISECONDS = 1200;

/** @param {number} share */
export const changeText = (share) => `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;

export class TouchView {
  /** @param {() => void} onchange Called when the figures on show have changed. */
  constructor(onchange) {
    this.onchange = onchange;
    /** @type {"invisible" | "all"} */
    this.part = "invisible";
    this.drawing = false;
    this.glide = 0;
    this.strokes = h("canvas");
    this.soon = oncePerFrame(() => this.draw());
    this.rebuild = oncePerFrame(() => this.build());
    const panel = (title, name) => new ImagePanel(title, { name, explorable: false });
    this.panels = { image: panel("The image", "The changed image"), measurement: panel("Its measurement, y", "The changed image's measurement"), added: panel("What is added", "What is added") };
    this.slider = liveSlider("Amount added", { min: 0, max: 1, step: 0.01, value: 0 }, () => {
      cancelAnimationFrame(this.glide);
      this.soon();
    });
    this.parts = segments("Which part is added", { invisible: "Its invisible part", all: "All of it" }, (part) => this.choose({ part }));
    this.sources = segments("What to add", { picture: "Another picture", drawing: "Your drawing" }, (source) => this.choose({ drawing: source === "drawing" }));
    this.clear = button("Clear the drawing", () => this.choose({ drawing: true }, true));
    this.reading = h("p.npn-reading", { role: "status" });
    this.hint = h("p.npn-hint");
    const { image, measurement, added } = this.panels;
    const controls = h("div.npn-side", {}, this.slider.element, this.reading, this.sources.element, this.parts.element, this.clear, this.hint, added.element);
    this.element = h("div.npn-touch", {}, image.element, measurement.element, controls);
    this.listen(image.picture);
    this.choose({});
  }

  /**
   * @param {{part?: "invisible" | "all", drawing?: boolean}} changes
   * @param {boolean} [erase]
   */
  choose(changes, erase = false) {
    Object.assign(this, changes);
    if (erase) this.strokes.getContext("2d").clearRect(0, 0, this.strokes.width, this.strokes.height);
    this.parts.set(this.part);
    this.sources.set(this.drawing ? "drawing" : "picture");
    this.clear.hidden = !this.drawing;
    this.rebuild();
  }

  /** @param {import("../pictures/picture.js").Picture} picture */
  listen(picture) {
    /** @type {number[] | null} */
    let last = null;
    const stroke = (event) => {
      const { width, height } = this.strokes;
      const [[x, y], context] = [picture.pointOf(event), this.strokes.getContext("2d")];
      Object.assign(context, { strokeStyle: "#fff", lineCap: "round", lineWidth: Math.max(2, width / 45) }).beginPath();
      context.moveTo(...(last ?? [x * width - 0.01, y * height]));
      context.lineTo(...(last = [x * width, y * height]));
      context.stroke();
      this.choose({ drawing: true });
    };
    picture.element.addEventListener("pointerdown", (event) => {
      if (!this.figures?.operator) return;
      picture.element.setPointerCapture(event.pointerId);
      cancelAnimationFrame(this.glide);
      if (this.slider.input.valueAsNumber < 0.3) this.slider.input.value = "1";
      stroke(event);
    });
    picture.element.addEventListener("pointermove", (event) => last && stroke(event));
    picture.element.addEventListener("lostpointercapture", () => (last = null));
  }

  /**
   * Start again with the other picture, and bring the slider to `amount`.
   * @param {number} amount
   */
  slideTo(amount) {
    cancelAnimationFrame(this.glide);
    this.choose({ part: "invisible", drawing: false }, true);
    const [began, instant] = [performance.now(), !amount || matchMedia("(prefers-reduced-motion: reduce)").matches];
    const step = () => {
      const share = instant ? 1 : Math.min(1, (performance.now() - began) / GLIDE_MILLISECONDS);
      this.slider.input.valueAsNumber = share * amount;
      this.draw();
      if (share < 1) this.glide = requestAnimationFrame(step);
    };
    step();
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  async show({ run, extras }) {
    const figures = extras.touch;
    this.element.classList.toggle("stale", !figures || "error" in figures);
    if (figures === this.figures) return;
    this.figures = figures;
    this.usual = null;
    this.adder = null;
    this.addition = null;
    if (!figures || "error" in figures) return;
    const adder = await adderFor(figures);
    const usual = await adder("invisible", null);
    if (figures !== this.figures) return;
    const { image, imageChange, yChange } = usual(1);
    [this.adder, this.usual] = [adder, { imageChange, yChange }];
    this.photographic = run.setup.photographic;
    this.blurs = !["mask", "k-space"].includes(figures.operator?.kind);
    if (this.strokes.width !== image.width || this.strokes.height !== image.height) Object.assign(this.strokes, { width: image.width, height: image.height });
    this.sources.element.hidden = !figures.operator;
    this.panels.image.element.classList.toggle("drawable", Boolean(figures.operator));
    const why = this.blurs ? " This instrument sees it very faintly, so the measurement moves a little." : "";
    setTerms(this.hint, `${figures.operator ? "Draw on the image, or use the slider. " : ""}The invisible part of a picture is the part in the null space.${why}`);
    this.choose({ drawing: this.drawing && Boolean(figures.operator) });
  }

  /**
   * What that much of the other picture's invisible part changes, once these `figures` are ready.
   * @param {number} amount
   * @param {any} figures
   */
  changesAt(amount, figures) {
    return this.usual && figures === this.figures ? { imageChange: amount * this.usual.imageChange, yChange: amount * this.usual.yChange } : undefined;
  }

  async build() {
    const { adder } = this;
    const addition = await adder?.(this.part, this.drawing ? this.strokes : null);
    if (adder !== this.adder) return;
    this.addition = addition;
    this.draw();
  }

  draw() {
    if (!this.addition) return;
    const { image, added, measurement, imageChange, yChange } = this.addition(this.slider.input.valueAsNumber);
    this.panels.image.show(toCanvas(image), { windowed: true, score: `changed by ${changeText(imageChange)}` });
    this.panels.measurement.show(toCanvas(measurement), { linked: this.photographic, score: `changed by ${changeText(yChange)}` });
    this.panels.added.show(signedCanvas(added, 0.4));
    const outcome = yChange < 5e-4 ? "The measurement does not change." : yChange < imageChange / 8 ? "The measurement hardly changes." : "The measurement changes too.";
    setText(this.reading, imageChange ? outcome : "Nothing is added yet.");
    this.onchange();
  }
}
