// The frame around a panel that works on Explore's experiment.
import { button, h, setText } from "./dom.js";
import { on, showTab, summary } from "./state.js";
import { withTerms } from "./terms/terms.js";

export function card(root, channel, title, help, ...content) {
  const run = button("Run again", () => (channel.busy ? channel.stop() : channel.send()), { class: "npn-button npn-run" });
  channel.onstate = (busy) => setText(run, busy ? "Stop" : "Run again");
  root.append(h("section.npn-card", {}, h("header", {}, h("div", {}, h("h2", {}, title), h("p", {}, withTerms(help))), run), channel.message, ...content));
}

export function experimentLine() {
  const text = h("b", {}, summary());
  for (const name of ["change", "described"]) on(name, () => setText(text, summary()));
  return h("p.npn-experiment", {}, "Experiment: ", text, " ", button("Change in Explore", () => showTab("explore")));
}

export const table = (heads, rows) =>
  h("table.npn-table", {}, h("thead", {}, h("tr", {}, heads.map((head) => h("th", { scope: "col" }, head)))), h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))))));

export const strip = (name, sources) => h("div.npn-strip", {}, sources.map((src, row) => h("img", { src, alt: `Row ${row + 1} of ${name}` })));
