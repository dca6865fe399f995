// Asks what each dropped file is for, unless its content leaves only one answer.
import { openDialog } from "../dialog.js";
import { button, h } from "../dom.js";
import { state, task } from "../state.js";
import { factorFor, sideFor } from "./own-files.js";
import { toast } from "./toast.js";

/** @typedef {{id: string, name: string, roles: string[], evident: string[], stated: boolean, contents: any, readings: Record<string, any>}} Offer As `ui/offers.py` writes it. */
/** @typedef {{offer: Offer, role: string}} Choice */

/** The roles of which a run has one. */
export const MAIN = ["restore", "enlarge", "image", "measurement", "sinogram", "array"];
const PHOTO = MAIN.slice(0, 3);

/** @param {number[]} size @param {number} scale */
const pixels = (size, scale = 1) => `${size.map((side) => Math.round(side * scale)).join("×")} pixels`;

/**
 * Each role's button, its name in a sentence, and its line of help. `beside` has the measurements that it can go with.
 * @type {Record<string, {title: string, noun: string, help: (contents: any) => string, beside?: string[]}>}
 */
export const ROLES = {
  restore: { title: "Restore this photo", noun: "a photo to restore", help: ({ size }) => `Remove its blur, or fill its holes. It keeps its ${pixels(size)}.` },
  enlarge: { title: "Enlarge this photo", noun: "a photo to enlarge", help: (file) => `Make it ${factorFor(file)} times as wide and as high, from its ${pixels(file.size)}.` },
  image: { title: "Use it as a test image", noun: "a test image", help: (file) => `The page degrades it (${task().title}, ${sideFor(file) ?? task().size} pixels a side), and scores how well it is recovered.` },
  measurement: { title: "A new scan", noun: "the measurement", help: () => "Make an image from it." },
  sinogram: { title: "A CT sinogram", noun: "a sinogram", help: () => "The raw data of a CT scan, with one row for each angle." },
  array: { title: "This task's measurement", noun: "this task's measurement", help: () => `The data that ${task().title} gave. Make an image from it.` },
  kernel: { title: "A blur kernel", noun: "the blur kernel", help: () => "It shows how the blur smears one point." },
  mask: { title: "The mask of your measurement", noun: "the mask", help: () => "It is white where something was measured.", beside: ["k-space", "photo"] },
  mri_mask: { title: "An MRI mask", noun: "an MRI mask", help: () => "Simulate an MRI scan that measures where it is white." },
  pixel_mask: { title: "An inpainting mask", noun: "an inpainting mask", help: () => "Cut holes in the image where it is black, and fill them again." },
  angles: { title: "The scan's angles", noun: "the angles", help: () => "One for each row of the sinogram.", beside: ["sinogram"] },
  flat: { title: "A flat field", noun: "the flat field", help: () => "The scanner's counts with no object in the beam.", beside: ["sinogram"] },
  dark: { title: "A dark field", noun: "the dark field", help: () => "The scanner's counts with the beam off.", beside: ["sinogram"] },
  coil_maps: { title: "Coil maps", noun: "the coil maps", help: () => "How well each coil of your MRI scan sees each pixel.", beside: ["k-space"] },
  trajectory: { title: "A trajectory", noun: "the trajectory", help: () => "Where in k-space each sample of your MRI scan lies.", beside: ["k-space"] },
  companion: { title: "Its mask or angles", noun: "the mask or angles", help: () => "" },
};

/**
 * The kind of measurement that a further file would go with: the one just chosen, or else the page's.
 * @param {Choice | undefined} main
 * @returns {string | null}
 */
function kindAtHand(main) {
  if (!main) return state.image === "measurement" ? task().measurement : null;
  return { restore: "photo", enlarge: "photo", sinogram: "sinogram", measurement: main.offer.contents.kind }[main.role] ?? null;
}

/**
 * The file's roles that are still open, and that suit the measurement at hand.
 * @param {Offer} offer
 * @param {Choice[]} chosen
 */
function openRoles({ roles }, chosen) {
  const main = chosen.find(({ role }) => MAIN.includes(role));
  const kind = kindAtHand(main);
  return roles.filter((role) => {
    if (MAIN.includes(role)) return !main;
    if (chosen.some((each) => each.role === role)) return false;
    if (role.endsWith("_mask")) return !ROLES.mask.beside.includes(kind) && (!main || main.role === "image");
    return ROLES[role].beside?.includes(kind) ?? (!main || PHOTO.includes(main.role));
  });
}

/**
 * @param {Offer} offer
 * @param {string[]} roles
 * @param {boolean} isOneOfSeveral
 * @returns {Promise<string | null>} The role; an empty one to leave the file out; or null to cancel the drop.
 */
function question({ name, contents, evident }, roles, isOneOfSeveral) {
  return new Promise((resolve) => {
    const isPhoto = roles.includes("restore") && !roles.some((role) => evident.includes(role) || role === "array");
    const answer = (role) => () => (resolve(role), list.closest("dialog").close());
    const option = (role) => h("div.npn-answer", {}, button(ROLES[role].title, answer(role), { class: "", "aria-describedby": `npn-role-${role}` }), h("span", { id: `npn-role-${role}` }, ROLES[role].help(contents)));
    const [first, others] = isPhoto ? [PHOTO, roles.filter((role) => !PHOTO.includes(role))] : [roles, []];
    const more = [...others.map((role) => button(ROLES[role].title, answer(role), { title: ROLES[role].help(contents) })), ...(isOneOfSeveral ? [button("Leave this file out", answer(""))] : [])];
    const list = h("div.npn-answers", {}, first.map(option), more.length > 0 && h("div.npn-tools.wrap", {}, others.length > 0 && h("span.npn-hint", {}, "If it is not a photo:"), more));
    const file = h("div.npn-asked", {}, contents.preview && h("img", { src: contents.preview, alt: "" }), h("span", {}, name));
    openDialog(isPhoto ? "What do you want to do with this photo?" : "What is this file?", [file, list]);
    list.closest("dialog").addEventListener("close", () => resolve(null));
    list.closest("dialog").lastElementChild.lastElementChild.textContent = "Cancel";
  });
}

/**
 * @param {Offer[]} offers The one that is most like an image or a scan comes first.
 * @returns {Promise<Choice[]>} None if the drop is cancelled or refused.
 */
export async function askRoles(offers) {
  /** @type {Choice[]} */
  const chosen = [];
  for (const offer of offers) {
    let roles = offer.stated ? offer.roles : openRoles(offer, chosen);
    if (offers.length > 1 && !chosen.length && offer.evident.includes("measurement")) roles = roles.filter((role) => MAIN.includes(role));
    if (!roles.length) {
      const kinds = { sinogram: "a CT sinogram", "k-space": "raw MRI data" };
      const [[likeliest], isMain] = [offer.roles, MAIN.includes(offer.roles[0])];
      const partner = kinds[ROLES[likeliest].beside?.[0]] ?? "a photo";
      toast("error", `Nothing has changed. '${offer.name}' ${isMain ? "is a second image or scan, and a run takes one. Drop them one at a time" : `can only be ${ROLES[likeliest].noun} of ${partner}. Drop it together with such a file, or after it`}.`);
      return [];
    }
    // A kernel by itself would replace a run that has no blur.
    const isStray = roles[0] === "kernel" && !offer.stated && !chosen.length && !task().fields.some(({ name }) => name === "kernel");
    const isClear = roles.length === 1 && offer.evident.includes(roles[0]) && !isStray && (offer.stated || chosen.length > 0 || !roles[0].endsWith("_mask"));
    const role = isClear ? roles[0] : await question(offer, roles, offers.length > 1);
    if (role === null) return [];
    if (role) chosen.push({ offer, role });
  }
  return chosen;
}
