// The images of a run at one iteration, by name, for the views to pick from.
import { decibels } from "../dom.js";
import { errorMap } from "../images.js";
import { changeText } from "./touch.js";

/** @typedef {{title: string, source: () => import("../pictures/pixels.js").Source, score: string, windowed: boolean}} Entry */

const quality = (psnr, ssim) => (psnr == null ? "" : `${decibels(psnr)} · similarity (SSIM) ${ssim.toFixed(2)}`);

/**
 * Before the first iteration, the linear image and G's stand in for the two sides.
 * @param {any} run
 * @param {any} frame
 * @param {boolean} errors Whether to give each result's distance from the truth in its place.
 * @param {any} doubt
 * @returns {Record<string, Entry>}
 */
export function catalogue({ setup, curves }, frame, errors, doubt) {
  const { images, references, shape } = setup;
  const plain = (title, source, score = "") => ({ title, source: () => source, score, windowed: true });
  const result = (title, source, score) => {
    let map;
    return errors && images.truth ? { title, source: () => (map ??= errorMap(source, images.truth)), score, windowed: false } : plain(title, source, score);
  };
  const side = (title, name, standIn, note) =>
    frame ? result(title, frame[name], quality(curves[name].psnr[frame.iteration - 1], curves[name].ssim[frame.iteration - 1])) : result(title, images[standIn], note);
  return {
    baseline: side("Baseline", "baseline", "linear", "linear image for now"),
    npn: side("NPN", "npn", "network", "network alone for now"),
    ...(images.truth && { truth: plain("True image", images.truth, setup.real ? "from the full scan" : `${shape[1]}×${shape[0]} pixels`) }),
    ...(setup.photographic && { measurement: plain("Measurement, y", images.measurement) }),
    linear: result("Linear image", images.linear, decibels(references.linear?.psnr)),
    network: result("Network alone", images.network, decibels(references.network?.psnr)),
    ...(doubt?.image && { doubt: { ...plain("Likely error", doubt.image, `typically ${changeText(doubt.typical)} of white`), windowed: false } }),
  };
}
