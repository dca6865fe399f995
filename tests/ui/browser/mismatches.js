/**
 * Where the page contradicts itself. The controls are read from the page, and a result's words are the server's.
 * @returns {Promise<[string[], number]>} The faults, and how many results are shown as current.
 */
async () => {
  const { state } = await import("./npn-static/state.js");
  const labelled = (title) => [...document.querySelectorAll("#form label")].find((each) => each.textContent === title).control;
  const chosen = (title) => labelled(title).selectedOptions[0].textContent;
  const inSight = (selector) => [...document.querySelectorAll(selector)].filter((each) => each.getClientRects().length);
  const image = ["upload", "measurement"].includes(labelled("Image").value) ? chosen("Image").replace(/^\w+: /, "") : labelled("Image").value;
  const phrases = [`${chosen("Task")} of ${image}`, `Missing part: ${chosen("Missing part, S")}`];
  if (labelled("Solver").value !== "best") phrases.push(chosen("Solver"));
  const faults = [];
  const check = (where, words) => phrases.forEach((phrase) => words.includes(phrase) || faults.push(`${where}: "${words}" lacks "${phrase}"`));
  inSight(".npn-experiment").forEach((line) => check("the Experiment line", line.textContent));
  for (const panel of inSight("[data-shows]")) {
    const name = panel.closest("[id]").id;
    if (!panel.hasAttribute("data-stale")) check(name, panel.dataset.shows);
    else if (panel.querySelector(".npn-outdated").hidden) faults.push(`${name} is outdated, and does not say so`);
    else if (panel.querySelector("button[aria-label^=Open]:enabled")) faults.push(`${name} opens an outdated point`);
  }
  const enabled = (text) => inSight("button:enabled").some((each) => each.textContent === text);
  for (const [panel, text] of [["viewer", "Download zip"], ["viewer", "Copy as Python"], ["compare", "Download CSV"]]) {
    if (document.querySelector(`#${panel} [data-stale]`) && enabled(text)) faults.push(`${text} acts on an outdated result`);
  }
  if (inSight("#viewer [data-shows]:not([data-stale])").length) {
    const [typed, solved] = [labelled("Trust, γ").valueAsNumber, state.shown.setup.settings.npn.gamma];
    if (solved != null && Math.abs(typed - solved) > 0.01 * solved) faults.push(`γ shows ${typed}, and ran at ${solved}`);
  }
  return [faults, inSight("[data-shows]:not([data-stale])").length];
}
