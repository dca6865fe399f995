// From a cell of the map to its run in Explore.
import { showTab, state, update } from "../state.js";

/**
 * The map must be that of the present settings.
 * @param {import("./heat-map.js").BenefitMap} map
 * @param {number | null} amount
 * @param {number} noise
 */
export function openCell({ setting, opening }, amount, noise) {
  const settings = { ...state.settings, ...opening.settings, ...(setting && { [setting]: amount }), noise };
  update({
    settings: Object.fromEntries(Object.entries(settings).filter(([, value]) => value != null)),
    ...(opening.sample && { image: opening.sample, crop: null, slice: null }),
    ...(opening.drops_own_g && { useOwnG: false, files: { ...state.files, weights: null } }),
  });
  showTab("explore");
}
