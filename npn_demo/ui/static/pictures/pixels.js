// Pictures as arrays of numbers, and back.
import { h } from "../dom.js";

/** @typedef {HTMLImageElement | HTMLCanvasElement} Bitmap */
/** @typedef {string | Bitmap | Promise<Bitmap>} Source A string is a data URL. */
/** @typedef {{width: number, height: number, planes: Float32Array[]}} Planes One plane for grey, or three; 0 is black and 1 white. */

const KEPT = 48;
/** @type {Map<string, Promise<HTMLImageElement>>} */
const decoded = new Map();

/** The stops of the colour scales, as in `figures/encoding.py`. */
export const HEAT = [[0, 0, 4], [80, 18, 123], [182, 54, 121], [251, 160, 160], [255, 255, 255]];
export const SIGNED = [[255, 208, 245], [176, 78, 165], [17, 17, 17], [79, 154, 53], [213, 252, 168]];

/**
 * @param {Source} source
 * @returns {Promise<Bitmap>}
 */
export async function bitmap(source) {
  if (typeof source !== "string") return source;
  const image = decoded.get(source) ?? new Promise((resolve, reject) => {
    const element = Object.assign(new Image(), { onload: () => resolve(element), onerror: () => reject(new Error("A picture could not be decoded.")), src: source });
  });
  decoded.delete(source);
  decoded.set(source, image);
  if (decoded.size > KEPT) decoded.delete(decoded.keys().next().value ?? "");
  return image;
}

/**
 * @param {Source} source
 * @param {{width: number, height: number}} [size] To resample to.
 * @returns {Promise<Planes>}
 */
export async function toPlanes(source, size) {
  const image = await bitmap(source);
  const { width, height } = size ?? image;
  const context = h("canvas", { width, height }).getContext("2d", { willReadFrequently: true });
  context.drawImage(image, 0, 0, width, height);
  const { data } = context.getImageData(0, 0, width, height);
  const planes = [0, 1, 2].map(() => new Float32Array(width * height));
  let grey = true;
  for (let at = 0; at < width * height; at++) {
    for (let channel = 0; channel < 3; channel++) planes[channel][at] = data[4 * at + channel] / 255;
    grey &&= data[4 * at] === data[4 * at + 1] && data[4 * at] === data[4 * at + 2];
  }
  return { width, height, planes: grey ? planes.slice(0, 1) : planes };
}

/**
 * `combine` of two pictures of one size, pixel by pixel. Grey goes with each colour.
 * @param {Planes} a
 * @param {Planes} b
 * @param {(a: number, b: number) => number} combine
 * @returns {Planes}
 */
export function combined(a, b, combine) {
  const planes = (a.planes.length > b.planes.length ? a : b).planes.map((_, channel) => {
    const [first, second] = [a, b].map((image) => image.planes[channel] ?? image.planes[0]);
    return first.map((value, at) => combine(value, second[at]));
  });
  return { ...a, planes };
}

/**
 * One plane, from the mean of the channels at each pixel.
 * @param {Planes} image
 * @param {(mean: number) => number} [then]
 * @returns {Planes}
 */
export function flattened(image, then = (mean) => mean) {
  const [red, green = red, blue = red] = image.planes;
  return { ...image, planes: [red.map((value, at) => then((value + green[at] + blue[at]) / 3))] };
}

/** @param {Planes} image */
export const rootMeanSquare = ({ planes }) =>
  Math.sqrt(planes.reduce((total, plane) => total + plane.reduce((sum, value) => sum + value * value, 0) / plane.length, 0) / planes.length);

/**
 * @param {Planes} image
 * @param {number[][]} [stops] A colour scale for the first plane.
 * @returns {HTMLCanvasElement}
 */
export function toCanvas({ width, height, planes }, stops) {
  const picture = new ImageData(width, height);
  picture.data.fill(255);
  for (let channel = 0; channel < 3; channel++) {
    const plane = planes[channel] ?? planes[0];
    for (let at = 0; at < plane.length; at++) {
      const place = Math.max(0, Math.min(plane[at], 0.9999)) * ((stops?.length ?? 2) - 1);
      const low = Math.floor(place);
      picture.data[4 * at + channel] = stops ? stops[low][channel] + (place - low) * (stops[low + 1][channel] - stops[low][channel]) : 255 * plane[at];
    }
  }
  const canvas = h("canvas", { width, height });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  return canvas;
}

/**
 * Signed values, with the scale's ends at ±`scale`.
 * @param {Planes} image
 * @param {number} scale
 */
export const signedCanvas = (image, scale) => toCanvas(flattened(image, (mean) => 0.5 + mean / (2 * scale)), SIGNED);
