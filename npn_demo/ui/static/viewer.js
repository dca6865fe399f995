// One run: its verdict, and its views. The page, the exported HTML file and the static tour all use it.
import { MapView } from "./benefit/view.js";
import { button, h, oncePerFrame, percent, setText, toggle } from "./dom.js";
import { ERROR_RANGE, Zoom, scaleBar } from "./images.js";
import { bitmap } from "./pictures/pixels.js";
import { Player } from "./player.js";
import { objective } from "./terms/objective.js";
import { catalogue } from "./views/catalogue.js";
import { Headline } from "./views/headline.js";
import { LargeView } from "./views/large.js";
import { Overview } from "./views/overview.js";
import { PartsView } from "./views/parts.js";
import { PhaseView } from "./views/phase.js";
import { PlantView, sameDetails } from "./views/plant.js";
import { TouchView } from "./views/touch.js";
import { segments } from "./views/widgets.js";

const VIEWS = { overview: "Overview", large: "Large view", touch: "Invisible changes", parts: "Result in parts", plant: "Plant a needle", phase: "Phase", map: "Where NPN helps" };
const WAITING = { plant: "", map: "Working out the map, one run for each cell…", touch: "Finding the invisible changes…", phase: "The phase follows when the run has finished…", doubt: "Estimating the likely error. This starts after the run, and takes about as long…" };

/** It sends a `drawn` event after each drawing. `extras` are the figures that come on request, and `offered` names those that can. */
export class Viewer extends EventTarget {
  constructor(root, offered = ["touch", "phase", "doubt", "rival", "plant", "map"]) {
    super();
    this.root = root;
    this.offered = offered;
    [this.extras, this.view] = [{}, "overview"];
    this.overlay = null;
    this.soon = oncePerFrame(() => this.draw());
    this.zoom = new Zoom();
    this.player = new Player(this.soon);
    this.headline = new Headline();
    const drawn = () => this.dispatchEvent(new Event("drawn"));
    this.views = { overview: new Overview(this.zoom, this.soon), large: new LargeView(this.zoom, root, this.soon), touch: new TouchView(drawn), parts: new PartsView(this.zoom), plant: new PlantView(this.zoom, this.soon), phase: new PhaseView(), map: new MapView() };
    this.switch = segments("View", VIEWS, (view) => {
      this.look(view);
      // On a phone this switch lies below the pictures, and the browser would keep it in place while they grow.
      requestAnimationFrame(() => root.getBoundingClientRect().top < 0 && root.scrollIntoView());
    });
    this.switch.buttons.touch.title = "Change the image in ways that the instrument cannot see";
    this.switch.buttons.plant.title = "Add a small test object, and see whether the result shows it";
    this.errorButton = toggle("Actual error", (pressed) => this.look(this.view, pressed ? "errors" : null), { title: "Show where each image differs from the true image" });
    this.doubtButton = toggle("Likely error", (pressed) => this.look("overview", pressed ? "doubt" : null), { title: "Estimate where NPN's image is wrong, without using the true image" });
    this.detailsButton = toggle("Details", (pressed) => this.showDetails(pressed), { title: "Show the formulas and the technical figures" });
    this.errorScale = scaleBar("heat", "no error", `${percent(ERROR_RANGE)} of white`);
    this.resetZoom = button("Reset zoom", () => this.zoom.reset(), { hidden: true });
    this.zoom.listeners.add(() => (this.resetZoom.hidden = this.zoom.box.side === 1));
    this.tools = h("div.npn-tools", {}, this.resetZoom, this.errorButton, this.doubtButton, this.detailsButton);
    [this.pinNote, this.pending] = [h("p.npn-pinned", { hidden: true }), h("p.npn-message.npn-pending", { role: "status", hidden: true })];
    this.head = this.headline.element;
    root.classList.add("npn-viewer");
    root.append(
      this.head,
      h("div.npn-switch", {}, this.switch.element, objective()),
      (this.bar = h("div.npn-bar", {}, this.player.element, this.errorScale, this.tools)),
      this.pending,
      ...Object.values(this.views).map(({ element }) => element),
      this.pinNote,
    );
    // Long notes and warnings take their room from the pictures, so that all still fits the screen.
    new ResizeObserver(oncePerFrame(() => root.style.setProperty("--head", `${Math.min(this.head.offsetHeight, 170)}px`))).observe(this.head);
    this.switch.buttons.phase.hidden = true;
    this.look("overview");
  }

  /** A new run. The extras of the last one no longer hold. */
  restart(extras = {}) {
    this.extras = extras;
    this.player.restart();
  }

  show(run, live) {
    this.run = run;
    this.streaming = live && (run.frames.at(-1)?.iteration ?? 0) < run.setup.total;
    this.player.extend(run.frames.length, this.streaming);
    // Decoded first, the pictures appear with their curves, and the screen is drawn once.
    const { baseline, npn, projection } = run.frames[this.player.position] ?? {};
    Promise.allSettled([baseline, npn, projection].map(bitmap)).then(this.soon);
  }

  look(view, overlay = this.overlay) {
    [this.view, this.overlay] = [Object.hasOwn(VIEWS, view) ? view : "overview", overlay];
    this.root.dataset.view = this.view;
    this.switch.set(this.view);
    this.switch.buttons.map.hidden = this.view !== "map"; // only a lesson leads here
    for (const [name, { element }] of Object.entries(this.views)) element.hidden = name !== this.view;
    this.errorButton.setAttribute("aria-pressed", overlay === "errors");
    this.doubtButton.setAttribute("aria-pressed", overlay === "doubt");
    this.errorScale.hidden = !overlay || !["overview", "large"].includes(this.view);
    this.soon();
  }

  /** Formulas and technical figures, anywhere on the page, have the class `npn-technical`. */
  showDetails(shown) {
    this.showsDetails = shown;
    this.detailsButton.setAttribute("aria-pressed", shown);
    document.body.classList.toggle("npn-with-details", shown);
    this.soon();
  }

  /** The extra that the view on show is made from, if any. */
  get needed() {
    if (this.view === "plant" && !this.views.plant.details.length) return null;
    return this.view in WAITING ? this.view : this.overlay === "doubt" ? "doubt" : null;
  }

  /** That extra, if it has come, and is for the details that are now planted. */
  get extra() {
    const extra = this.extras[this.needed];
    return this.needed !== "plant" || sameDetails(extra?.details, this.views.plant.details) ? extra : undefined;
  }

  /** Point at the `focus` panels by dimming the others, and cover the `veil` ones. */
  spotlight(focus, veil) {
    // A class, because with `:has()` each change inside the viewer would restyle all of it.
    this.root.classList.toggle("spotlit", focus.length > 0);
    for (const panel of this.root.querySelectorAll("[data-panel]")) {
      const name = panel.dataset.panel;
      panel.classList.toggle("focused", focus.includes(name));
      panel.classList.toggle("dimmed", focus.length > 0 && !focus.includes(name));
      panel.classList.toggle("veiled", veil.includes(name));
    }
  }

  pin(pinned) {
    this.pinned = pinned && this.run?.frames.length ? this.run : null;
    const setup = this.pinned?.setup;
    this.pinNote.hidden = !setup;
    if (setup) setText(this.pinNote, `The dotted curves are from an earlier run. ${setup.title}; ${setup.label}, γ = ${setup.settings.npn.gamma}.`);
    this.soon();
  }

  draw() {
    const { run, player, extras, offered } = this;
    if (!run) return;
    const { setup } = run;
    const has = (name) => offered.includes(name) || name in extras;
    const can = { touch: has("touch"), plant: has("plant"), map: has("map"), phase: setup.complex && has("phase"), doubt: has("doubt"), errors: Boolean(setup.images.truth) };
    if (can[this.view] === false || can[this.overlay] === false) this.look(can[this.view] === false ? "overview" : this.view, can[this.overlay] ? this.overlay : null);
    for (const name of ["touch", "plant", "phase"]) this.switch.buttons[name].hidden = !can[name];
    [this.errorButton.hidden, this.doubtButton.hidden] = [!can.errors || !["overview", "large"].includes(this.view), !can.doubt];
    this.root.toggleAttribute("data-auto", Boolean(setup.automatic && setup.images.truth));
    this.frame = run.frames[player.position];
    this.entries = catalogue(run, this.frame, this.overlay === "errors", extras.doubt);
    const iteration = this.frame?.iteration ?? 0;
    this.zoom.fit(setup.shape);
    if (setup.white !== this.views.large.white) this.views.large.window(setup.white);
    player.draw(iteration, setup.total);
    this.headline.show(this);
    this.views[this.view].show(this);
    const { extra } = this;
    this.pending.hidden = extra ? !extra.error : !WAITING[this.needed];
    this.pending.classList.toggle("error", Boolean(extra?.error));
    setText(this.pending, extra?.error ?? WAITING[this.needed] ?? "");
    if (this.frame) Object.assign(this.root.dataset, { iteration, drawn: `${this.serial} ${iteration} ${setup.total}` });
    this.dispatchEvent(new Event("drawn"));
  }
}
