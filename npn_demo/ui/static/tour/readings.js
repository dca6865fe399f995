// The numbers that a lesson can quote. They are read from the run and the scene, never from where a slider now stands.
import { signed } from "../benefit/heat-map.js";
import { decibels, digits, percent } from "../dom.js";
import { sameDetails } from "../views/plant.js";
import { changeText } from "../views/touch.js";

/**
 * @param {import("../viewer.js").Viewer} viewer
 * @param {import("./tour.js").Scene} scene
 * @returns {Record<string, string | undefined>} Undefined where a number is not known yet.
 */
export function readings({ run: { setup, curves, predicted, frames }, extras, views }, scene) {
  const { baseline, npn } = curves;
  const now = (frames.find(({ iteration }) => iteration >= (scene.iteration ?? Infinity)) ?? frames.at(-1)).iteration - 1;
  const changes = views.touch.changesAt(scene.amount, extras.touch);
  const kept = (sameDetails(extras.plant?.details, scene.details) && extras.plant.kept) || [];
  const shares = kept.flatMap((both, at) => ["baseline", "npn"].map((side, column) => [`${side}_keeps_${at + 1}`, percent(both && Math.max(both[column], 0))]));
  const leads = extras.map?.leads?.better.filter((lead) => lead != null) ?? [];
  return {
    missing: percent(setup.missing),
    iterations: String(setup.total),
    gamma: `γ = ${digits(setup.settings.npn.gamma, 2)}`,
    g_error: percent(setup.g_relative_error),
    ciz: String(predicted),
    linear: decibels(setup.references.linear?.psnr),
    network: decibels(setup.references.network?.psnr),
    baseline_first: decibels(baseline.psnr[0]),
    baseline_now: decibels(baseline.psnr[now]),
    baseline: decibels(baseline.psnr.at(-1)),
    npn_now: decibels(npn.psnr[now]),
    npn: decibels(npn.psnr.at(-1)),
    image_change: changes && changeText(changes.imageChange),
    y_change: changes && changeText(changes.yChange),
    doubt: extras.doubt?.image && changeText(extras.doubt.typical),
    least_lead: leads.length ? `${signed(Math.min(...leads))} dB` : undefined,
    most_lead: leads.length ? `${signed(Math.max(...leads))} dB` : undefined,
    ...Object.fromEntries(shares),
  };
}
