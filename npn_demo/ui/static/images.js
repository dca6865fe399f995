// Images in Plotly, with zoom that is shared between them, and error maps.
import { h, setText } from "./dom.js";
import { Plot } from "./plots.js";

export const ERROR_RANGE = 0.2;
const HEAT = [[0, 0, 4], [80, 18, 123], [182, 54, 121], [251, 160, 160], [255, 255, 255]];

/** The view that linked panels share, in the image's pixels. */
export class Zoom {
  constructor() {
    this.panels = new Set();
    this.reset();
  }

  reset() {
    this.set(null);
  }

  set(ranges) {
    this.ranges = ranges;
    this.revision = (this.revision ?? 0) + 1;
    this.panels.forEach((panel) => panel.plot.soon());
  }

  /** An image of another shape starts zoomed out. */
  fit(shape) {
    if (String(shape) !== String(this.shape)) this.reset();
    this.shape = [...shape];
  }
}

export class ImagePanel {
  constructor(title, { zoom = new Zoom(), role = "plain", name = title } = {}) {
    [this.zoom, this.own] = [zoom, new Zoom()];
    this.title = h("b", {}, title);
    this.score = h("span.npn-score");
    this.plot = new Plot(name, "npn-picture");
    this.plot.listeners = { plotly_relayout: (change) => this.moved(change) };
    this.element = h(`figure.npn-image.${role}`, {}, h("figcaption", {}, this.title, this.score), this.plot.element);
    zoom.panels.add(this);
    this.own.panels.add(this);
  }

  get view() {
    return this.linked ? this.zoom : this.own;
  }

  moved(change) {
    const { xaxis, yaxis } = this.plot.element.layout;
    if (change["xaxis.autorange"]) this.view.reset();
    else if (Object.keys(change).some((name) => name.includes("range"))) this.view.set({ x: [...xaxis.range], y: [...yaxis.range] });
  }

  /** `source` is a data URL or a promise of one. A picture that is not `linked` has a shape and a zoom of its own. */
  async show(source, { score = "", linked = true } = {}) {
    const ticket = (this.ticket = {});
    if (typeof source !== "string") source = await source;
    if (ticket !== this.ticket) return;
    setText(this.score, score);
    const stamp = `${linked} ${this.zoom.shape}`;
    if (source === this.source && stamp === this.stamp) return;
    const onlyThePixels = stamp === this.stamp && this.plot.element.layout && this.plot.size.width > 10;
    [this.source, this.linked, this.stamp] = [source, linked, stamp];
    if (onlyThePixels) Plotly.relayout(this.plot.element, { "images[0].source": source });
    else this.plot.show(() => this.figure());
  }

  figure() {
    const [height, width] = this.linked ? this.zoom.shape : [1, 1];
    const { x, y } = this.view.ranges ?? { x: [0, width], y: [height, 0] };
    const hidden = { visible: false, constrain: "domain" };
    // A layout image takes any format and changes cheaply. The invisible corners give double-click its full view.
    const image = { source: this.source, xref: "x", yref: "y", x: 0, y: 0, sizex: width, sizey: height, sizing: "stretch", layer: "below" };
    const corners = { type: "scatter", mode: "none", x: [0, width], y: [0, height], hoverinfo: "skip" };
    const axes = { xaxis: { ...hidden, range: [...x] }, yaxis: { ...hidden, range: [...y], scaleanchor: "x" } };
    const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom"; // a finger must still scroll the page
    return { data: [corners], layout: { ...axes, images: [image], margin: { l: 0, r: 0, t: 0, b: 0 }, dragmode, uirevision: this.view.revision } };
  }

  remove() {
    this.zoom.panels.delete(this);
    this.plot.remove();
    this.element.remove();
  }
}

/** A row of panels that grows and shrinks with its list, and keeps those that stay. */
export class Gallery {
  constructor() {
    [this.zoom, this.panels, this.element] = [new Zoom(), new Map(), h("div.npn-gallery")];
  }

  show(shape, items) {
    this.zoom.fit(shape);
    for (const [title, panel] of this.panels) {
      if (!items.some((item) => item.title === title) && this.panels.delete(title)) panel.remove();
    }
    items.forEach(({ title, role, source, score }, order) => {
      if (!this.panels.has(title)) {
        this.panels.set(title, new ImagePanel(title, { zoom: this.zoom, role }));
        this.element.append(this.panels.get(title).element);
      }
      this.panels.get(title).element.style.order = order;
      this.panels.get(title).show(source, { score });
    });
  }
}

async function draw(source) {
  const image = Object.assign(new Image(), { src: source });
  await image.decode();
  const canvas = Object.assign(h("canvas"), { width: image.width, height: image.height });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0);
  return [context, context.getImageData(0, 0, image.width, image.height)];
}

/** |image − truth|, from black at 0 to white at ERROR_RANGE. */
export async function errorMap(source, truth) {
  const [[context, picture], [, { data: wanted }]] = await Promise.all([draw(source), draw(truth)]);
  const { data } = picture;
  for (let at = 0; at < data.length; at += 4) {
    const error = Math.hypot(data[at] - wanted[at], data[at + 1] - wanted[at + 1], data[at + 2] - wanted[at + 2]) / Math.sqrt(3) / 255;
    const position = Math.min(error / ERROR_RANGE, 0.9999) * (HEAT.length - 1);
    const [low, high] = HEAT.slice(Math.floor(position));
    for (let channel = 0; channel < 3; channel++) data[at + channel] = low[channel] + (position % 1) * (high[channel] - low[channel]);
  }
  context.putImageData(picture, 0, 0);
  return context.canvas.toDataURL();
}

export const scaleBar = (kind, low, high) => h("span.npn-scale", {}, h("span", {}, low), h(`i.${kind}`), h("span", {}, high));
