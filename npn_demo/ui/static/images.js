// Images with their captions, and error maps.
import { h } from "./dom.js";
import { Picture, Zoom } from "./pictures/picture.js";
import { HEAT, bitmap, combined, flattened, toCanvas, toPlanes } from "./pictures/pixels.js";
import { setTerms, withTerms } from "./terms/terms.js";

export { Zoom };
export const ERROR_RANGE = 0.2;

export class ImagePanel {
  constructor(title, { zoom = new Zoom(), role = "plain", name = title, explorable = true } = {}) {
    this.title = h("b", {}, typeof title === "string" ? withTerms(title) : title);
    this.score = h("span.npn-score");
    this.picture = new Picture(name, zoom, explorable);
    this.element = h(`figure.npn-image.${role}`, {}, h("figcaption", {}, this.title, this.score), this.picture.element);
  }

  /** `source` is a data URL, a canvas or a promise of one. A picture that is not `linked` has a zoom of its own. */
  show(source, { score = "", linked = true, windowed = false } = {}) {
    setTerms(this.score, score);
    return this.picture.show(source, { linked, windowed });
  }

  remove() {
    this.picture.remove();
    this.element.remove();
  }
}

/** A row of panels that grows and shrinks with its list, and keeps those that stay. */
export class Gallery {
  constructor() {
    [this.zoom, this.panels, this.element] = [new Zoom(), new Map(), h("div.npn-gallery")];
  }

  show(shape, items, white = 1) {
    this.zoom.fit(shape);
    this.element.style.setProperty("--npn-window", `brightness(${1 / white})`);
    for (const [title, panel] of this.panels) {
      if (!items.some((item) => item.title === title) && this.panels.delete(title)) panel.remove();
    }
    items.forEach(({ title, role, source, score }, order) => {
      if (!this.panels.has(title)) {
        this.panels.set(title, new ImagePanel(title, { zoom: this.zoom, role }));
        this.element.append(this.panels.get(title).element);
      }
      this.panels.get(title).element.style.order = order;
      this.panels.get(title).show(source, { score, windowed: typeof source === "string" });
    });
  }
}

/** |image − truth|, from black at 0 to white at ERROR_RANGE. The colours follow its root, so that small errors show. */
export async function errorMap(source, truth) {
  const [picture, wanted] = await Promise.all([toPlanes(source), toPlanes(truth, await bitmap(source))]);
  return toCanvas(flattened(combined(picture, wanted, (a, b) => (a - b) ** 2), (mean) => Math.sqrt(Math.sqrt(mean) / ERROR_RANGE)), HEAT);
}

export const scaleBar = (kind, low, high) => h("span.npn-scale", {}, h("span", {}, low), h(`i.${kind}`), h("span", {}, high));
