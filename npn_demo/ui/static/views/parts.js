// The answer in three pictures: what was measured, plus the network's guess, plus what the solver adds.
import { decibels, h } from "../dom.js";
import { ImagePanel } from "../images.js";
import { combined, rootMeanSquare, signedCanvas, toPlanes } from "../pictures/pixels.js";
import { withTerms } from "../terms/terms.js";
import { changeText } from "./touch.js";
import { named } from "./widgets.js";

const SIDE = 640;

export class PartsView {
  /** @param {import("../pictures/picture.js").Zoom} zoom */
  constructor(zoom) {
    const panel = (key, title, role = "plain") => named(key, new ImagePanel(title, { zoom, role, name: `In parts: ${title}` }));
    this.parts = [panel("part-measured", "What was measured"), panel("part-g", "What the network adds"), panel("part-solver", "What the solver adds"), panel("sum-npn", "NPN", "npn")];
    this.between = panel("sum-g", "The first two together");
    const sign = (text) => h("span.npn-sign", {}, text);
    const [measured, predicted, solved, answer] = this.parts.map((part) => part.element);
    const words = [
      "The first picture comes from the measurement alone.",
      "The network adds its guess at what is missing, and removes noise. The first two pictures add up to the network alone.",
      "The solver then corrects that image, to fit the measurement and look natural. Press Play to watch it.",
      "Green brightens the image, and pink darkens it.",
    ];
    this.element = h("div.npn-parts", {}, measured, sign("+"), predicted, sign("+"), solved, sign("="), answer, this.between.element, h("div.npn-words", {}, words.map((text) => h("p", {}, withTerms(text)))));
  }

  /** @param {import("../viewer.js").Viewer} viewer */
  async show({ run, frame }) {
    const { images, references, holes, shape } = run.setup;
    const sources = [holes ? images.measurement : images.linear, images.network, frame?.npn ?? images.network];
    const shrink = Math.min(1, SIDE / Math.max(...shape));
    const size = { width: Math.round(shrink * shape[1]), height: Math.round(shrink * shape[0]) };
    const turn = (this.turn = {});
    const [measured, network, npn] = await Promise.all(sources.map((source) => toPlanes(source, size)));
    if (turn !== this.turn) return;
    const differences = [combined(network, measured, (a, b) => a - b), combined(npn, network, (a, b) => a - b)];
    const scale = Math.max(3 * rootMeanSquare(differences[0]), 0.02);
    this.parts[0].show(sources[0], { windowed: true, score: holes ? "" : decibels(references.linear?.psnr) });
    differences.forEach((difference, at) => {
      const size = rootMeanSquare(difference);
      const gain = [5, 2].find((each) => at && 4 * each * size < scale) ?? 1;
      this.parts[at + 1].show(signedCanvas(difference, scale / gain), { score: `±${changeText(size)}${gain > 1 ? `, shown ×${gain}` : " of white"}` });
    });
    this.parts[3].show(sources[2], { windowed: true, score: decibels(run.curves.npn.psnr[frame?.iteration - 1]) });
    this.between.show(sources[1], { windowed: true, score: decibels(references.network?.psnr) });
  }
}
