// Loads a widget's module. All but the form need Plotly, which comes from this server.
const plotly = new Promise((resolve, reject) => {
  const source = new URL("plotly.min.js", import.meta.url).href;
  document.head.append(Object.assign(document.createElement("script"), { src: source, onload: resolve, onerror: reject }));
});

export async function load(script) {
  const [module] = await Promise.all([import(`./${script}.js`), script === "form" ? null : plotly]);
  return module;
}
