// Compare: where NPN helps. The server shows the cells that it knows at once, and solves the others when asked.
import { Channel } from "../channel.js";
import { select } from "../controls.js";
import { button, h, setText } from "../dom.js";
import { ask, ready, task } from "../state.js";
import { withTerms } from "../terms/terms.js";
import { HeatMap } from "./heat-map.js";
import { openCell } from "./opening.js";

const HELP = "Each cell repeats the experiment with more or less noise, and more or less measured. Its number is how many dB better NPN's image is: orange where NPN wins, purple where it loses. Click a cell to open its run in Explore.";

/**
 * @param {HTMLElement} root
 * @param {{trigger: (name: string, value?: any) => void}} gradio
 */
export async function mount(root, { trigger }) {
  await ready;
  let situation = "usual";
  /** The question that the button was pressed for, until its answer has ended. */
  let filling = "";
  const heatMap = new HeatMap("This map has not been computed yet. Press “Fill the map” to run its cells, one by one.");
  heatMap.onopen = (map, amount, noise) => {
    openCell(map, amount, noise);
    /** @type {HTMLElement | null} */ (document.querySelector("#tabs [role=tab]"))?.focus({ preventScroll: true }); // the cell is now hidden
  };
  const choice = select("Situation", "", (name) => ((situation = name), channel.refresh()));
  const progress = h("span.npn-hint", { role: "status" });

  /** Less the settings that each cell has its own of, so that opening a cell leaves the map as it is. */
  const question = () => {
    const asked = ask();
    for (const name of ["noise", "snr", "tuned", task().amount_setting]) delete asked.settings[name];
    return { ...asked, situation };
  };
  /** @type {(name: string, value: object) => void} */
  const send = (name, value) => trigger(name, { ...value, fill: Boolean(filling) });
  /** @type {Channel} */
  const channel = new Channel(root, send, question, (/** @type {import("./heat-map.js").BenefitMap} */ map) => {
    heatMap.show(map);
    choice.set(map.situation, map.situations.map(({ name, title }) => [name, title]));
    choice.help(map.situations.find(({ name }) => name === map.situation).help);
  });

  const fill = () => {
    filling = heatMap.map && !channel.stale ? JSON.stringify(question()) : "";
    channel.send();
  };
  const run = button("Fill the map", () => (filling ? channel.stop() : fill()), { class: "npn-button npn-run primary" });
  const refresh = () => {
    if (filling && filling !== JSON.stringify(question())) {
      filling = "";
      if (channel.busy) channel.stop(); // this card may be out of sight, and then asks nothing new
    }
    if (!channel.busy) filling = "";
    const map = channel.stale ? null : heatMap.map;
    const [solved, total] = map ? [map.cells.length, map.amounts.length * map.noises.length] : [0, 0];
    // With no map to fill, the button asks again, as is needed after a lost connection.
    const failed = !map && root.dataset.state === "error";
    setText(run, filling ? "Stop" : failed ? "Try again" : solved ? "Fill the rest" : "Fill the map");
    run.hidden = !filling && solved === total && !(failed && ask().image !== "measurement");
    setText(progress, solved < total ? `${solved} of ${total} cells` : "");
    choice.element.hidden = !heatMap.map;
    heatMap.lock(Boolean(channel.stale));
  };
  Object.assign(channel, { onmark: refresh });
  refresh();
  const header = h("header", {}, h("div", {}, h("h2", { tabindex: -1 }, "Where NPN helps"), h("p", {}, withTerms(HELP))), h("span.npn-tools", {}, progress, run));
  root.append(h("section.npn-card", {}, header, channel.message, choice.element, heatMap.element));
}
