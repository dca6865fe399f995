// One run: its verdict, images, projections and curves. The page and the exported HTML file both use it.
import { Curves } from "./curves.js";
import { button, decibels, digits, h, oncePerFrame, percent, setText, toggle } from "./dom.js";
import { ERROR_RANGE, ImagePanel, Zoom, errorMap, scaleBar } from "./images.js";
import { Player } from "./player.js";

const SECOND_PANEL = { measurement: "Measurement y", linear: "Linear image", network: "Network alone" };
const quality = (psnr, ssim) => (psnr == null ? "" : `${decibels(psnr)} · SSIM ${ssim.toFixed(3)}`);

export class Viewer {
  constructor(root) {
    this.root = root;
    this.soon = oncePerFrame(() => this.draw());
    [this.zoom, this.player, this.curves] = [new Zoom(), new Player(this.soon), new Curves()];
    this.choice = h("select", { "aria-label": "Second panel", onchange: this.soon }, Object.entries(SECOND_PANEL).map(([value, text]) => h("option", { value }, text)));
    const panel = (title, role, name = title) => new ImagePanel(title, { zoom: this.zoom, role, name });
    this.top = { truth: panel("Truth x*"), second: panel(this.choice, "plain", "Measurement"), baseline: panel("Baseline", "baseline"), npn: panel("NPN", "npn") };
    this.lower = { h_space: panel("H sees"), s_space: panel("S adds"), s_truth: panel("Sx*"), s_estimate: panel("G(y)"), projection: panel("Sxˡ, NPN") };
    this.verdict = h("p.npn-verdict", {}, "Starting the first run…");
    this.errorButton = toggle("Error maps", (pressed) => ((this.errors = pressed), this.soon()), { title: "Show each image's distance from the truth" });
    this.errorScale = scaleBar("heat", "error 0", String(ERROR_RANGE));
    this.resetZoom = button("Reset zoom", () => this.zoom.reset(), { title: "Drag on an image to zoom them all" });
    this.tools = h("div.npn-tools", {}, this.errorButton, this.resetZoom);
    [this.facts, this.notes, this.pinNote] = [h("dl.npn-facts"), h("ul.npn-notes"), h("p.npn-pinned", { hidden: true })];
    this.errorScale.hidden = true;
    const row = (className, panels, ...more) => h(`div.npn-row.${className}`, {}, Object.values(panels).map(({ element }) => element), more);
    root.append(
      (this.head = h("div.npn-head", {}, this.verdict, this.notes)),
      h("div.npn-bar", {}, this.player.element, this.errorScale, this.tools),
      row("npn-top", this.top),
      row("npn-lower", this.lower, this.facts),
      this.curves.element,
      this.pinNote,
    );
  }

  show(run, live) {
    this.run = run;
    this.player.extend(run.frames.length, live);
    this.soon();
  }

  pin(pinned) {
    this.pinned = pinned && this.run ? this.run : null;
    const setup = this.pinned?.setup;
    this.pinNote.hidden = !setup;
    if (setup) setText(this.pinNote, `Dotted lines are the pinned run. ${setup.title}; ${setup.label}, γ = ${setup.settings.npn.gamma}.`);
    this.soon();
  }

  draw() {
    const { run, player } = this;
    if (!run) return;
    const { setup, curves } = run;
    const frame = run.frames[player.position];
    const [images, at] = [setup.images, frame.iteration - 1];
    const errors = Boolean(this.errors && images.truth);
    const picture = (source) => (errors ? errorMap(source, images.truth) : source);
    this.zoom.fit(setup.shape);
    player.draw(frame.iteration, setup.total);
    this.root.dataset.iteration = frame.iteration;
    this.errorButton.hidden = this.top.truth.element.hidden = this.lower.s_truth.element.hidden = !images.truth;
    this.errorScale.hidden = !errors;

    if (images.truth) this.top.truth.show(images.truth, { score: `${setup.shape[1]}×${setup.shape[0]}` });
    const second = this.choice.value;
    if (second === "measurement") this.top.second.show(images.measurement, { linked: setup.photographic });
    else this.top.second.show(picture(images[second]), { score: decibels(setup.references[second]?.psnr) });
    for (const side of ["baseline", "npn"]) this.top[side].show(picture(frame[side]), { score: quality(curves[side].psnr[at], curves[side].ssim[at]) });

    for (const name of ["h_space", "s_space"]) this.lower[name].show(images[name], { linked: false, score: setup.space });
    if (images.s_truth) this.lower.s_truth.show(images.s_truth, { score: "true" });
    this.lower.s_estimate.show(images.s_estimate, { score: setup.g_relative_error == null ? "" : `error ${percent(setup.g_relative_error)}` });
    this.lower.projection.show(frame.projection, { score: `φ ${digits(curves.npn.phi[at])}` });
    this.curves.show(run, frame.iteration, this.pinned, player.live && run.frames.at(-1).iteration < setup.total);
    this.describe();
    this.root.dataset.drawn = `${this.serial} ${frame.iteration} ${setup.total}`;
  }

  describe() {
    const { run, player } = this;
    const { setup, shipped } = run;
    const comparison = shipped ? ` Your G gives ${decibels(run.curves.npn.psnr.at(-1))}, and the shipped one ${decibels(shipped.psnr.at(-1))}.` : "";
    setText(this.verdict, player.live && run.frames.at(-1).iteration < setup.total ? `${setup.title}. Running…` : run.verdict + comparison);
    const stamp = JSON.stringify([setup.title, setup.notes, setup.scale, setup.p_ratio, run.leakage, run.coverage]);
    if (stamp === this.stamp) return;
    this.stamp = stamp;
    this.notes.replaceChildren(...setup.notes.map((note) => h("li", {}, note)));
    const fact = (name, value, title) => h("div", { title }, h("dt", {}, name), h("dd", {}, value));
    this.facts.replaceChildren(
      h("div.wide", {}, h("dt", {}, "Colour scale"), h("dd", {}, scaleBar("signed", `−${digits(setup.scale, 2)}`, digits(setup.scale, 2)))),
      fact("m/n", digits(setup.m_ratio), "Measurements for each pixel"),
      fact("p/n", digits(setup.p_ratio), "Rows of S for each pixel"),
      fact("Leakage", run.leakage == null ? "…" : run.leakage.toFixed(3), "Zero when S lies wholly in the null space"),
      ...(setup.images.truth ? [fact("Coverage", run.leakage == null ? "…" : percent(run.coverage), "The share of the image's null-space energy that S sees")] : []),
    );
  }
}
