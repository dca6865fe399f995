// Design S: how each run of a sweep converges, as in the paper's figure for p/n.
import { upperRange } from "../curves.js";
import { Plot, axis, chart, colours, figure, line } from "../plots.js";

/** @typedef {{value: number, curve: number[]}} Point One run: its setting, and its PSNR at each iteration. */

const DASHES = ["solid", "dash", "dot"];

export class Convergence {
  /** @param {string} symbol The setting that the runs differ in. */
  constructor(symbol) {
    this.symbol = symbol;
    this.plot = new Plot(`Convergence for each ${symbol}`, "npn-plot.npn-convergence");
    this.element = figure(["Image quality after each iteration", `one curve for each ${symbol}`], this.plot);
  }

  /**
   * Every run is NPN, so all have its colour, stronger for a larger value.
   * @param {number[]} baseline
   * @param {Point[]} points
   */
  show(baseline, points) {
    this.plot.show(() => {
      const runs = points.map(({ value, curve }, rank) => ({
        ...line(String(value), curve, colours().npn, { width: 2, dash: DASHES[rank % DASHES.length] }),
        opacity: 0.35 + (0.65 * (rank + 1)) / points.length,
      }));
      const data = [line("baseline", baseline, colours().baseline), ...runs];
      const iterations = axis("iteration", { range: [0.5, baseline.length + 0.5] });
      const legend = { x: 1.02, y: 1, font: { size: 11 }, title: { text: this.symbol } };
      return { data, layout: chart(iterations, axis("", { range: upperRange(data.map(({ y }) => y), 8) }), { showlegend: true, legend }) };
    });
  }
}
