// Where planted shapes lie on a picture. Points run from 0 to 1, across and down.
import { boxAround } from "../pictures/picture.js";

/** @typedef {import("./plant.js").Detail} Detail */

/** Half of a needle's length and of a letter's height, as shares of the picture's side. As in `solve/planting.py`. */
const [HALF_NEEDLE, HALF_LETTER] = [7 / 128, 6 / 128];
const MARGIN = 0.1; // of the picture's side

/**
 * The line that a shape follows. For a letter it is a line through its middle.
 * @param {Detail} detail
 * @returns {number[][]}
 */
export function lineOf({ kind, points, angle }) {
  if (points.length > 1 || !["needle", "letter"].includes(kind)) return points;
  const [[x, y], turn] = [points[0], (angle * Math.PI) / 180];
  const [across, down] = kind === "letter" ? [0, HALF_LETTER] : [HALF_NEEDLE * Math.sin(turn), HALF_NEEDLE * Math.cos(turn)];
  return [[x - across, y - down], [x + across, y + down]];
}

/**
 * @param {Detail} detail
 * @param {number[]} point
 */
function distanceTo(detail, [x, y]) {
  const line = lineOf(detail);
  return Math.min(...line.map(([startX, startY], at) => {
    const [endX, endY] = line[at + 1] ?? line[at];
    const [across, down] = [endX - startX, endY - startY];
    const along = Math.max(0, Math.min(1, ((x - startX) * across + (y - startY) * down) / (across ** 2 + down ** 2 || 1)));
    return Math.hypot(x - startX - along * across, y - startY - along * down);
  }));
}

/**
 * The index of the nearest shape within `reach` of `point`, or −1.
 * @param {Detail[]} details
 * @param {number[]} point
 * @param {number} reach
 */
export function shapeAt(details, point, reach) {
  const distances = details.map((detail) => distanceTo(detail, point));
  return distances.indexOf(Math.min(reach, ...distances));
}

/**
 * The shape, moved by `offset` or as far as the picture's edge allows.
 * @param {Detail} detail
 * @param {number[]} offset
 * @returns {Detail}
 */
export function shifted(detail, offset) {
  const allowed = offset.map((by, axis) => {
    const places = detail.points.map((point) => point[axis]);
    return Math.max(-Math.min(...places), Math.min(by, 1 - Math.max(...places)));
  });
  return { ...detail, points: detail.points.map((point) => point.map((place, axis) => Number((place + allowed[axis]).toFixed(4)))) };
}

/**
 * The part of the picture that holds all the shapes.
 * @param {Detail[]} details
 */
export function boxOf(details) {
  const points = details.flatMap(lineOf);
  const [[left, top], [right, bottom]] = [Math.min, Math.max].map((end) => [0, 1].map((axis) => end(...points.map((point) => point[axis]))));
  return boxAround([(left + right) / 2, (top + bottom) / 2], Math.min(1, Math.max(right - left, bottom - top) + 2 * MARGIN));
}
