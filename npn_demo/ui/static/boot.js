// Loads a widget's module. Explore shows its first run without Plotly; the other tabs wait for it.
import "./train/owner.js";

const WITHOUT_PLOTLY = /^(form|share|explore|tour\/)/;

export async function load(script) {
  const plotly = WITHOUT_PLOTLY.test(script) ? null : import("./plots.js").then(({ loadPlotly }) => loadPlotly());
  const [module] = await Promise.all([import(`./${script}.js`), plotly]);
  return module;
}
