// The whole run at a glance: the images, the projections and the curves.
import { Curves } from "../curves.js";
import { digits, h, percent } from "../dom.js";
import { ImagePanel, scaleBar } from "../images.js";
import { term, withTerms } from "../terms/terms.js";
import { Compass } from "./compass.js";
import { named } from "./widgets.js";

const SECOND_PANEL = { measurement: "Measurement y", mask: "Mask found", linear: "Linear image", network: "Network alone" };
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
    this.top = panels([["truth", "Truth x*"], ["measurement", this.choice, "plain", "Measurement"], ["baseline", "Baseline", "baseline"], ["npn", "NPN", "npn"], ["doubt", "Doubt"]]);
    this.lower = panels([["h_space", "H sees"], ["s_space", "S adds"], ["s_truth", "Sx*"], ["s_estimate", "G(y)"], ["projection", "Sxˡ, NPN"]]);
    this.top.doubt.element.hidden = true;
    this.compass = new Compass();
    this.corner = term("unseen", this.compass.element);
    this.corner.classList.add("npn-corner");
    this.top.npn.element.append(this.corner);
    this.facts = h("dl.npn-facts");
    const row = (className, parts, ...more) => h(`div.npn-row.${className}`, {}, Object.values(parts).map(({ element }) => element), more);
    this.element = h("div.npn-overview", {}, row("npn-top", this.top), row("npn-lower", this.lower, this.facts), this.curves.element);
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
    else top.measurement.show(images[second], { linked: false });

    for (const name of ["h_space", "s_space"]) lower[name].show(images[name], { linked: false, score: setup.space });
    if (images.s_truth) lower.s_truth.show(images.s_truth, { score: "missing part" });
    lower.s_estimate.show(images.s_estimate, { score: setup.g_relative_error == null ? "its guess" : `guess, ${percent(setup.g_relative_error)} off` });
    lower.projection.show(frame?.projection ?? BLANK, { score: frame ? `φ ${digits(curves.npn.phi[frame.iteration - 1])}` : "" });
    this.curves.show(run, frame?.iteration ?? 0, pinned, streaming, extras.rival);
    this.compass.show(setup.unseen);
    this.corner.hidden = this.compass.element.hidden;
    this.describe(run);
  }

  describe({ setup, leakage, coverage }) {
    const stamp = JSON.stringify([setup.scale, setup.missing, setup.m_ratio, setup.p_ratio, leakage, coverage, Boolean(setup.images.truth)]);
    if (stamp === this.stamp) return;
    this.stamp = stamp;
    const fact = (name, value) => h("div", {}, h("dt", {}, withTerms(name)), h("dd", {}, value));
    this.facts.replaceChildren(
      h("div.wide", {}, h("dt", {}, "Colour scale"), h("dd", {}, scaleBar("signed", `−${digits(setup.scale, 2)}`, digits(setup.scale, 2)))),
      setup.space === "sinogram" ? fact("Of a full scan", percent(1 - setup.missing)) : fact("m/n", digits(setup.m_ratio)),
      fact("p/n", digits(setup.p_ratio)),
      fact("Leakage", leakage == null ? "…" : leakage.toFixed(3)),
      ...(setup.images.truth ? [fact("Coverage", leakage == null ? "…" : percent(coverage))] : []),
    );
  }
}
