// Design S: a G of any quality, made from the ground truth, and the theorems' quantities.
import { card, table } from "./card.js";
import { Channel } from "./channel.js";
import { slider } from "./controls.js";
import { ratioAxis } from "./curves.js";
import { digits, h, setText } from "./dom.js";
import { Plot, axis, chart, colours, figure, key, level, line, logAxis, spans, zone } from "./plots.js";
import { ask, ready, state } from "./state.js";

export async function mount(root, { trigger }) {
  await ready;
  let error = 0.3;
  const control = slider({ ...state.schema.fields.oracle, step: 0.01 }, (value) => {
    control.set((error = value ?? error));
    channel.refresh();
  });
  control.set(error);
  const plots = { projection_error: new Plot("Projection error with the oracle"), ratio: new Plot("Error ratio with the oracle") };
  const [verdict, theory] = [h("p.npn-verdict"), h("div.npn-theory")];

  const channel = new Channel(root, trigger, () => ({ ...ask(), oracle: error }), ({ baseline, npn, ...data }) => {
    const total = npn.psnr.length;
    const sides = (name) => [line("baseline", baseline[name], colours().baseline), line("NPN", npn[name], colours().npn)];
    const iterations = () => axis("iteration", { range: [0.5, total + 0.5] });
    plots.projection_error.show(() => ({
      data: [level("error of the guess", npn.g_error, total, colours().muted), ...sides("projection_error")],
      layout: chart(iterations(), logAxis(""), { shapes: zone(npn.predicted ? [[1, npn.predicted]] : []) }),
    }));
    plots.ratio.show(() => ({ data: sides("ratio"), layout: chart(iterations(), ratioAxis({ baseline, npn }), { shapes: zone(spans(npn.observed)) }) }));
    setText(verdict, `The guess should help for ${npn.predicted} of ${total} iterations. ${data.verdict ?? ""}`);
    if (!data.quantities) return theory.replaceChildren();
    const rows = data.quantities.map(([symbol, value, meaning]) => [symbol, digits(value, 4), meaning]);
    theory.replaceChildren(h("p", {}, "This table checks the paper's two theorems on this run. Theorem 1 says when the error must shrink, and Theorem 2 limits how far the image can be from the guess."), table(["Quantity", "Value", "Meaning"], rows), h("ul", {}, data.conclusions.map((text) => h("li", {}, text))));
  });
  card(
    root, channel, "How good must the guess be?", "Here an oracle replaces the network. The oracle cheats: it takes the true missing part and adds an error of the size that you set. No real scan allows this.",
    h("div.npn-oracle", {},
      h("div", {}, h("div.npn-form", {}, control.element), verdict,
        figure(["Error in the missing part", "lower is better"], plots.projection_error, key("baseline", "baseline"), key("npn", "NPN"), key("muted", "error of the guess", true), key("zone", "CIZ, predicted")),
        figure(["Share of error left per step", "1 = no progress"], plots.ratio, key("zone", "CIZ, observed"))),
      theory),
  );
}
