// The numbers that the tour's text can quote, read from the run on show.
import { decibels, digits, percent } from "../dom.js";
import { changeText } from "../views/touch.js";

/**
 * @param {import("../viewer.js").Viewer} viewer
 * @returns {Record<string, string | undefined>} Undefined where a number is not known yet.
 */
export function readings({ run: { setup, curves, predicted }, frame, extras, views }) {
  const [{ baseline, npn }, { changes }] = [curves, views.touch];
  return {
    missing: percent(setup.missing),
    iterations: String(setup.total),
    gamma: `γ = ${digits(setup.settings.npn.gamma, 2)}`,
    g_error: percent(setup.g_relative_error),
    ciz: String(predicted),
    linear: decibels(setup.references.linear?.psnr),
    network: decibels(setup.references.network?.psnr),
    baseline_first: decibels(baseline.psnr[0]),
    baseline_now: decibels(baseline.psnr[frame.iteration - 1]),
    baseline: decibels(baseline.psnr.at(-1)),
    npn_now: decibels(npn.psnr[frame.iteration - 1]),
    npn: decibels(npn.psnr.at(-1)),
    image_change: changes ? changeText(changes.image) : undefined,
    y_change: changes ? changeText(changes.y) : undefined,
    doubt: extras.doubt?.image && digits(extras.doubt.typical, 2),
  };
}
