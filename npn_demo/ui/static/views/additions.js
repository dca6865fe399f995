// An image with something added, and its measurement, at any position of the slider.
import { combined, rootMeanSquare, toPlanes } from "../pictures/pixels.js";
import { instrumentFor } from "./instrument.js";

/** @typedef {import("../pictures/pixels.js").Planes} Planes */
/** @typedef {(amount: number) => {image: Planes, added: Planes, measurement: Planes, imageChange: number, yChange: number}} Addition */
/** @typedef {(part: "invisible" | "all", strokes: HTMLCanvasElement | null) => Promise<Addition>} Adder With no strokes it adds the other picture. */

const plus = (a, b, amount) => combined(a, b, (first, second) => first + amount * second);
const times = (a, factor) => combined(a, a, (value) => factor * value);

/**
 * The browser applies H itself, so anything can be added.
 * @returns {Promise<Adder>}
 */
async function computed({ image, other, operator, plain }) {
  const [x, picture] = await Promise.all([toPlanes(image), toPlanes(other)]);
  const H = await instrumentFor(operator, x.width);
  const y = H.measure(x);
  const share = (part, whole) => rootMeanSquare(part) / (rootMeanSquare(whole) || 1);
  return async (part, strokes) => {
    const whole = strokes ? combined(await toPlanes(strokes), x, (ink, value) => ink * (1 - value)) : plus(picture, x, -1);
    let v = part === "all" ? whole : H.invisible(whole);
    if (part === "invisible" && !strokes && operator.kind !== "mask") v = times(v, Math.max(1, plain / Math.max(rootMeanSquare(v), 1e-3)));
    const Hv = H.measure(v);
    const [imageChange, yChange] = [share(v, x), share(Hv, y)];
    return (amount) => ({ image: plus(x, v, amount), added: times(v, amount), measurement: H.picture(plus(y, Hv, amount)), imageChange: amount * imageChange, yChange: amount * yChange });
  };
}

/**
 * The server has applied H at the slider's two ends, and H is linear.
 * @returns {Promise<Adder>}
 */
async function blended({ ends }) {
  const pair = (end) => Promise.all([toPlanes(end.image), toPlanes(end.measurement)]);
  const [x, y] = await pair(ends.none);
  return async (part) => {
    const [image, measurement] = await pair(ends[part]);
    const [v, Hv, { image_change, y_change }] = [plus(image, x, -1), plus(measurement, y, -1), ends[part]];
    return (amount) => ({ image: plus(x, v, amount), added: times(v, amount), measurement: plus(y, Hv, amount), imageChange: amount * image_change, yChange: amount * y_change });
  };
}

/**
 * @param {any} figures From `figures/extras.py`.
 * @returns {Promise<Adder>}
 */
export const adderFor = (figures) => (figures.operator ? computed(figures) : blended(figures));
