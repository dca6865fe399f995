// A complex image's phase, and the maps of the coils that saw it.
import { h } from "../dom.js";
import { Gallery, ImagePanel, scaleBar } from "../images.js";
import { withTerms } from "../terms/terms.js";

export class PhaseView {
  constructor() {
    /** @type {any} */
    this.gallery = new Gallery();
    this.image = new ImagePanel("Phase of NPN's image", { zoom: this.gallery.zoom, role: "npn" });
    const hint = h("p.npn-hint", {}, withTerms("Each pixel is a complex number: colour shows its phase, and brightness its size. The coil maps show where each antenna sees best."));
    this.element = h("div.npn-phase", {}, this.image.element, h("div.npn-side", {}, this.gallery.element, scaleBar("hue", "0°", "360°"), hint));
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  show({ run, extras: { phase } }) {
    this.element.classList.toggle("stale", !phase?.image);
    if (!phase?.image) return;
    this.image.show(phase.image);
    this.gallery.show(run.setup.shape, phase.maps.map((source, at) => ({ title: `Coil ${at + 1} of ${phase.coils}`, source })));
  }
}
