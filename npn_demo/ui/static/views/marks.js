// The numbers of planted details over a picture, and the line that is being drawn.
import { h } from "../dom.js";
import { lineOf } from "./shapes.js";

const GAP = 16; // CSS pixels between a detail and its number

export class Marks {
  /** @param {import("../pictures/picture.js").Picture} picture */
  constructor(picture) {
    this.picture = picture;
    this.canvas = h("canvas.npn-marks");
    /** @type {import("./plant.js").Detail[]} */
    this.details = [];
    /** @type {import("./plant.js").Detail[]} Those that the picture itself does not show yet. */
    this.sketched = [];
    picture.element.append(this.canvas);
    picture.shared.listeners.add(() => this.draw());
    new ResizeObserver(() => this.draw()).observe(picture.element);
  }

  draw() {
    const { canvas, picture } = this;
    const [frame, { box }, context] = [picture.frame(), picture.zoom, canvas.getContext("2d")];
    Object.assign(canvas, { width: picture.size.width * devicePixelRatio, height: picture.size.height * devicePixelRatio });
    context.scale(devicePixelRatio, devicePixelRatio);
    /** @type {(point: number[]) => number[]} */
    const onScreen = ([x, y]) => [frame.x + ((x - box.left) / box.side) * frame.width, frame.y + ((y - box.top) / box.side) * frame.height];
    Object.assign(context, { lineCap: "round", lineJoin: "round", textAlign: "center", font: "700 13px system-ui, sans-serif", lineWidth: 3, fillStyle: "#fde047" });
    for (const points of this.sketched.map(lineOf)) {
      context.beginPath();
      for (const point of [points[0], ...points]) context.lineTo(...onScreen(point));
      Object.assign(context, { strokeStyle: "#fde047" }).stroke();
    }
    this.details.map(lineOf).forEach((points, at) => {
      const [x, y] = onScreen(points.reduce((lowest, point) => (point[1] > lowest[1] ? point : lowest)));
      const below = y + GAP;
      const place = [String(at + 1), x, y < frame.y + frame.height ? Math.min(below, frame.y + frame.height - 4) : below];
      Object.assign(context, { strokeStyle: "#000" }).strokeText(...place);
      context.fillText(...place);
    });
  }
}
