// H in the browser, for tasks where it is a mask on the pixels or a filter on the frequencies.
import { fourier } from "../pictures/fourier.js";
import { combined, toPlanes } from "../pictures/pixels.js";

/** @typedef {import("../pictures/pixels.js").Planes} Planes */
/**
 * @typedef {object} Instrument
 * @property {(x: Planes) => Planes} measure Hx. For k-space, its two planes are the real and imaginary parts.
 * @property {(x: Planes) => Planes} invisible The part of x in the null space.
 * @property {(y: Planes) => Planes} picture A measurement as the page shows it.
 */

/**
 * Centred, and on the scale of `operators/spectral.py`.
 * @param {Planes} y
 * @returns {Planes}
 */
function kSpacePicture({ width, height, planes: [re, im] }) {
  const plane = re.map((_, at) => {
    const from = ((Math.floor(at / width) + Math.ceil(height / 2)) % height) * width + ((at + Math.ceil(width / 2)) % width);
    return Math.log1p(100 * Math.hypot(re[from], im[from])) / 7;
  });
  return { width, height, planes: [plane] };
}

/**
 * @param {{kind: string, mask: string, impulse: string, floor: number}} operator From `figures/extras.py`.
 * @param {number} width
 * @returns {Promise<Instrument>}
 */
export async function instrumentFor({ kind, mask, impulse, floor }, width) {
  if (kind === "mask") {
    const kept = await toPlanes(mask);
    return { measure: (x) => combined(x, kept, (value, keep) => value * keep), invisible: (x) => combined(x, kept, (value, keep) => value * (1 - keep)), picture: (y) => y };
  }
  const taps = new Float32Array(Uint8Array.from(atob(impulse), (letter) => letter.charCodeAt(0)).buffer);
  const response = fourier({ re: taps.map((tap) => tap * Math.sqrt(taps.length)) }, width, -1);
  const gain = response.re.map((re, at) => Math.hypot(re, response.im[at]));
  const least = floor * gain.reduce((a, b) => Math.max(a, b));
  const blind = { re: gain.map((value) => Number(value <= least)), im: new Float32Array(taps.length) };
  const spectrum = (plane, by) => {
    const { re, im } = fourier({ re: plane }, width, -1);
    return { re: re.map((a, at) => a * by.re[at] - im[at] * by.im[at]), im: re.map((a, at) => a * by.im[at] + im[at] * by.re[at]) };
  };
  const filter = (by) => (x) => ({ ...x, planes: x.planes.map((plane) => fourier(spectrum(plane, by), width, 1).re) });
  if (kind === "filter") return { measure: filter(response), invisible: filter(blind), picture: (y) => y };
  return { measure: (x) => ({ ...x, planes: Object.values(spectrum(x.planes[0], response)) }), invisible: filter(blind), picture: kSpacePicture };
}
