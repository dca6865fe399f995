// A file dropped anywhere but on the Train tab goes to the upload box, whose server side lists what it can be.
import { h } from "../dom.js";
import { toast } from "./toast.js";

const BOX = "#own-image";
const megabytes = (bytes) => `${Math.round(bytes / 1e6).toLocaleString("en")} MB`;

/**
 * Gradio names its upload boxes in other words than they show, which defeats voice control. It also rebuilds them.
 * @param {Element | null} root
 */
function nameByText(root) {
  if (!root) return;
  const unname = () => root.querySelectorAll(".upload-container[aria-label]").forEach((box) => box.removeAttribute("aria-label"));
  new MutationObserver(unname).observe(root, { childList: true, subtree: true, attributeFilter: ["aria-label"] });
  unname();
}

/** @param {number} limit The most bytes that a file may have. */
export function acceptDrops(limit) {
  const curtain = h("div.npn.npn-curtain", { hidden: true }, h("p", {}, "Drop a photo, a scan or a saved run here, with any files that belong to it"));
  document.body.append(curtain);
  nameByText(document.querySelector("#explore-side"));
  const wanted = (event) => event.dataTransfer?.types.includes("Files") && !document.querySelector("#tab-train")?.getClientRects().length;

  /** @param {File[]} files */
  const admit = (files) => {
    const large = files.find((file) => file.size > limit);
    if (large) toast("error", `'${large.name}' has ${megabytes(large.size)}, over this server's limit of ${megabytes(limit)}. Save one slice of it.`);
    else if (files.length) toast("busy", `Reading ${files.map((file) => `'${file.name}'`).join(" and ")}…`);
    return !large;
  };

  // Capturing, so that these come before the box's own listeners.
  const on = (name, listener) => addEventListener(name, listener, { capture: true });
  on("dragover", (event) => {
    if (!wanted(event)) return;
    event.preventDefault();
    curtain.hidden = false;
  });
  on("dragleave", (event) => event.relatedTarget || (curtain.hidden = true));
  on("drop", (event) => {
    curtain.hidden = true;
    if (!wanted(event)) return;
    event.preventDefault();
    event.stopPropagation();
    const input = document.querySelector(`${BOX} input[type=file]`);
    if (input) Object.assign(input, { files: event.dataTransfer.files }).dispatchEvent(new Event("change", { bubbles: true }));
    else toast("error", "Another file is still being read. Drop this one again when that is done.");
  });
  on("change", (event) => {
    const input = event.target;
    if (!input.matches("#explore input[type=file]") || admit([...input.files])) return;
    event.stopPropagation();
    input.value = "";
  });
}

/** Open the browser's file chooser, as a click on the box does. */
export const chooseFile = () => /** @type {HTMLInputElement | null} */ (document.querySelector(`${BOX} input[type=file]`))?.click();
