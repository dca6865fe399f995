// The whole run at a glance: the images, the projections and the curves.
import { Curves } from "../curves.js";
import { digits, h, percent } from "../dom.js";
import { ImagePanel, scaleBar } from "../images.js";
import { term, withTerms } from "../terms/terms.js";
import { Compass } from "./compass.js";
import { named } from "./widgets.js";

const SECOND_PANEL = { measurement: "Measurement, y", mask: "Mask of the scan", linear: "Linear image", network: "Network alone" };
/** How a measurement is drawn, by the task's space. */
const DRAWN_AS = { sinogram: "X-ray shadows, one row for each angle", "k-space": "k-space: the image's waves", "cosine spectrum": "one square per reading" };
const BLANK = h("canvas", { width: 1, height: 1 });

export class Overview {
  /**
   * @param {import("../pictures/picture.js").Zoom} zoom
   * @param {() => void} onchange
   */
  constructor(zoom, onchange) {
    this.curves = new Curves();
    this.choice = h("select", { "aria-label": "Second panel", onchange }, Object.entries(SECOND_PANEL).map(([value, text]) => h("option", { value }, text)));
    const panels = (list) => Object.fromEntries(list.map(([key, title, role, name = title]) => [key, named(key, new ImagePanel(title, { zoom, role, name }))]));
    this.top = panels([["truth", "True image, x*", "plain", "True image"], ["measurement", this.choice, "plain", "Measurement"], ["baseline", "Baseline: without NPN", "baseline", "Baseline"], ["npn", "With NPN", "npn", "NPN"], ["doubt", "Likely error"]]);
    this.lower = panels([["h_space", "Measured part"], ["s_space", "Missing part, S"], ["s_truth", "True missing part, Sx*"], ["s_estimate", "Network's guess, G(y)"], ["projection", "Solver's version, Sx"]]);
    this.top.doubt.element.hidden = true;
    this.compass = new Compass();
    this.corner = term("unseen", [this.compass.element, "pink: directions with no X-rays"]);
    this.corner.classList.add("npn-corner");
    this.top.npn.element.append(this.corner);
    this.facts = h("dl.npn-facts.npn-technical");
    this.legend = h("p.npn-legend");
    const row = (className, parts, ...more) => h(`div.npn-row.${className}`, {}, Object.values(parts).map(({ element }) => element), more);
    this.element = h("div.npn-overview", {}, row("npn-top", this.top), row("npn-lower", this.lower), this.legend, this.facts, this.curves.element);
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  show({ run, frame, entries, overlay, extras, pinned, streaming }) {
    const [{ top, lower }, { setup, curves }] = [this, run];
    const { images } = setup;
    const put = (panel, { source, score, windowed }) => panel.show(source(), { score, windowed });
    top.truth.element.hidden = lower.s_truth.element.hidden = !images.truth;
    top.doubt.element.hidden = overlay !== "doubt";
    top.baseline.element.hidden = overlay === "doubt" && Boolean(images.truth);
    for (const name of ["truth", "baseline", "npn", "doubt"]) if (entries[name]) put(top[name], entries[name]);
    if (!entries.doubt) top.doubt.show(BLANK, { score: extras.doubt ? "" : "…" });

    this.choice.querySelector("[value=mask]").hidden = !images.mask;
    if (!images[this.choice.value]) this.choice.value = "measurement";
    const second = this.choice.value;
    if (entries[second]) put(top.measurement, entries[second]);
    else top.measurement.show(images[second], { linked: false, score: second === "mask" ? "white is measured" : DRAWN_AS[setup.space] });

    lower.h_space.show(images.h_space, { linked: false, score: "what the instrument, H, sees" });
    lower.s_space.show(images.s_space, { linked: false, score: "what the instrument skips" });
    if (images.s_truth) lower.s_truth.show(images.s_truth, { score: "what it adds to the image" });
    lower.s_estimate.show(images.s_estimate, { score: setup.g_relative_error == null ? "at the missing part" : `${percent(setup.g_relative_error)} off (0% is perfect)` });
    lower.projection.show(frame?.projection ?? BLANK, { score: "the guess, after NPN's steps" });
    this.curves.show(run, frame?.iteration ?? 0, pinned, streaming, extras.rival);
    this.compass.show(setup.unseen);
    this.corner.hidden = this.compass.element.hidden;
    this.describe(run, frame && curves.npn.phi[frame.iteration - 1]);
  }

  describe({ setup, leakage, coverage }, phi) {
    const stamp = JSON.stringify([setup.scale, setup.shares_start, setup.m_ratio, setup.p_ratio, leakage, coverage, phi, Boolean(setup.images.truth)]);
    if (stamp === this.stamp) return;
    this.stamp = stamp;
    const fact = (name, value, hint) => h("div", {}, h("dt", {}, withTerms(name)), h("dd", {}, h("b", {}, value), hint && ` (${hint})`));
    const zone = setup.images.truth && setup.shares_start ? withTerms("Shaded below: the CIZ (convergence improvement zone), where NPN speeds the solver up.") : [];
    this.legend.replaceChildren(h("span", {}, zone), "Colours above:", scaleBar("signed", "darkens the image", "brightens it"), h("span.npn-technical", {}, `(by up to ${digits(setup.scale, 2)})`));
    this.facts.replaceChildren(
      fact("Measured, m/n", digits(setup.m_ratio), "values per pixel"),
      fact("Guessed, p/n", digits(setup.p_ratio)),
      fact("Leakage", leakage == null ? "…" : leakage.toFixed(3), "0 is best"),
      ...(setup.images.truth ? [fact("Coverage", leakage == null ? "…" : percent(coverage), "100% is all")] : []),
      fact("Distance from the guess, φ", digits(phi)),
    );
  }
}
