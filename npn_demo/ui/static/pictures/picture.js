// A picture on a canvas. Pictures that share a Zoom are zoomed and magnified together.
import { h } from "../dom.js";
import { bitmap } from "./pixels.js";

/** @typedef {[number, number]} Point From 0 to 1 across and down the whole image. */
/** @typedef {{left: number, top: number, side: number}} Box A part of the image, with the image's proportions. */

const WHOLE = { left: 0, top: 0, side: 1 };
const MAGNIFICATION = 3;
const CRISP_FROM = 6; // screen pixels for each of the image's
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/**
 * @param {Point} centre
 * @param {number} side
 * @returns {Box}
 */
export const boxAround = ([x, y], side) => ({ left: clamp(x - side / 2, 0, 1 - side), top: clamp(y - side / 2, 0, 1 - side), side });

export class Zoom {
  constructor() {
    /** @type {Set<() => void>} */
    this.listeners = new Set();
    this.box = WHOLE;
    /** @type {Point | null} Where the magnifier is. */
    this.lens = null;
    /** @type {number[]} Rows and columns. */
    this.shape = [];
  }

  /** @param {{box?: Box, lens?: Point | null}} changes */
  set(changes) {
    Object.assign(this, changes);
    this.listeners.forEach((listener) => listener());
  }

  reset() {
    this.set({ box: WHOLE });
  }

  /**
   * An image of another shape starts zoomed out.
   * @param {number[]} shape
   */
  fit(shape) {
    if (String(shape) === String(this.shape)) return;
    this.shape = [...shape];
    this.reset();
  }
}

export class Picture {
  /**
   * @param {string} label
   * @param {Zoom} [zoom]
   * @param {boolean} [explorable] Whether the pointer magnifies and zooms it.
   */
  constructor(label, zoom = new Zoom(), explorable = true) {
    this.canvas = h("canvas");
    this.element = h("div.npn-picture", { role: "img", "aria-label": label }, this.canvas);
    this.shared = zoom;
    this.own = new Zoom();
    this.linked = true;
    this.size = { width: 0, height: 0 };
    /** @type {Box | null} */
    this.selection = null;
    this.draw = this.draw.bind(this);
    for (const each of [this.shared, this.own]) each.listeners.add(this.draw);
    this.observer = new ResizeObserver(([{ contentRect }]) => {
      this.size = contentRect;
      this.draw();
    });
    this.observer.observe(this.element);
    if (explorable) this.listen();
  }

  get zoom() {
    return this.linked ? this.shared : this.own;
  }

  /**
   * A picture that is not `linked` has a zoom of its own. A `windowed` one follows the brightness and contrast.
   * @param {import("./pixels.js").Source} source
   * @param {{linked?: boolean, windowed?: boolean}} [options]
   */
  async show(source, { linked = true, windowed = false } = {}) {
    if (source === this.source && linked === this.linked) return;
    this.source = source;
    const turn = (this.asked = (this.asked ?? 0) + 1);
    const image = await bitmap(source);
    if (turn < (this.shown ?? 0)) return;
    this.shown = turn;
    this.image = image;
    this.linked = linked;
    this.canvas.classList.toggle("windowed", windowed);
    this.draw();
  }

  /** Where the image lies in the element, in CSS pixels. */
  frame() {
    const { width, height } = this.size;
    const own = this.image ? this.image.width / this.image.height : 1;
    const aspect = this.linked ? own : clamp(own, 2 / 3, 3 / 2); // a sinogram can be a thin strip
    const across = Math.min(width, height * aspect);
    return { x: (width - across) / 2, y: (height - across / aspect) / 2, width: across, height: across / aspect };
  }

  /**
   * @param {PointerEvent} event
   * @returns {Point}
   */
  pointOf(event) {
    const [edge, frame, { left, top, side }] = [this.canvas.getBoundingClientRect(), this.frame(), this.zoom.box];
    return [left + side * clamp((event.clientX - edge.left - frame.x) / frame.width, 0, 1), top + side * clamp((event.clientY - edge.top - frame.y) / frame.height, 0, 1)];
  }

  draw() {
    const { canvas, image, size } = this;
    if (!image || !size.width) return;
    const [width, height] = [size.width, size.height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const [context, frame, { box, lens }] = [canvas.getContext("2d", { alpha: false }), this.frame(), this.zoom];
    const onScreen = ([x, y]) => [frame.x + ((x - box.left) / box.side) * frame.width, frame.y + ((y - box.top) / box.side) * frame.height];
    const paint = (part) => {
      context.imageSmoothingEnabled = frame.width / (part.side * image.width) < CRISP_FROM;
      context.drawImage(image, part.left * image.width, part.top * image.height, part.side * image.width, part.side * image.height, frame.x, frame.y, frame.width, frame.height);
    };
    context.setTransform(width / size.width, 0, 0, height / size.height, 0, 0);
    context.fillRect(0, 0, size.width, size.height);
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 1.5 });
    paint(box);
    this.element.dataset.zoom = (1 / box.side).toFixed(2);
    if (this.selection) {
      const { left, top, side } = this.selection;
      context.strokeRect(...onScreen([left, top]), (side / box.side) * frame.width, (side / box.side) * frame.height);
    } else if (lens) {
      context.save();
      context.beginPath();
      context.arc(...onScreen(lens), 0.28 * Math.min(size.width, size.height), 0, 2 * Math.PI);
      context.stroke();
      context.clip();
      paint({ left: lens[0] - (lens[0] - box.left) / MAGNIFICATION, top: lens[1] - (lens[1] - box.top) / MAGNIFICATION, side: box.side / MAGNIFICATION });
      context.restore();
    }
  }

  /** A mouse magnifies, drags to zoom and double-clicks to zoom out. A finger magnifies, and can still scroll the page. */
  listen() {
    /** @type {Point | null} */
    let start = null;
    const on = (name, listener) => this.element.addEventListener(name, listener);
    const move = (event) => {
      const point = this.pointOf(event);
      const side = start ? Math.max(...point.map((value, axis) => Math.abs(value - (start?.[axis] ?? 0)))) : 0;
      this.selection = start && side > 0.04 * this.zoom.box.side ? boxAround([(start[0] + point[0]) / 2, (start[1] + point[1]) / 2], side) : null;
      this.zoom.set({ lens: start || this.zoom.box.side < 1 ? null : point });
    };
    on("pointerdown", (event) => {
      if (event.pointerType === "touch" || event.button) return move(event);
      this.element.setPointerCapture(event.pointerId);
      start = this.pointOf(event);
    });
    on("pointermove", move);
    on("lostpointercapture", () => {
      const box = this.selection;
      start = this.selection = null;
      if (box) this.zoom.set({ box });
    });
    on("pointerleave", () => this.zoom.set({ lens: null }));
    on("dblclick", () => this.zoom.reset());
  }

  remove() {
    this.shared.listeners.delete(this.draw);
    this.observer.disconnect();
  }
}
