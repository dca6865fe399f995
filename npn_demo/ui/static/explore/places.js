// The tab and the tour's step are places: each has an address, survives a reload, and is where Back leads.
// The experiment is no place, and stays as it is. But a step replaces it, so leaving one brings back what was there.
import { emit, on, remember, showTab } from "../state.js";
import { putBack } from "./reloading.js";

const TABS = ["explore", "geometry", "design", "compare", "train", "learn"];

/** @returns {string | undefined} */
const visibleTab = () => [...document.querySelectorAll("#tabs > .tabitem")].find((tab) => tab.getClientRects().length)?.id.replace("tab-", "");

/** Call it once the link that opened the page has been read. */
export function followPlaces() {
  // Gradio's own event comes a moment after the switch, by when Back may have been pressed.
  /** @type {string | null} */
  let awaited = null;
  const note = () => {
    const tab = visibleTab();
    if (!tab || (awaited && tab !== awaited)) return;
    remember("tab", tab === "explore" ? null : tab, !awaited);
    awaited = null;
  };
  const go = () => {
    const query = new URLSearchParams(location.search);
    awaited = TABS.find((tab) => tab === query.get("tab")) ?? TABS[0];
    remember();
    if (visibleTab() === awaited) note();
    else showTab(awaited);
    return query;
  };
  // A tab's element is made when it is first opened.
  const watch = () => document.querySelectorAll("#tabs > .tabitem").forEach((tab) => observer.observe(tab, { attributeFilter: ["style"] }));
  const observer = new MutationObserver(() => (watch(), note()));
  observer.observe(document.querySelector("#tabs"), { childList: true });
  watch();
  document.querySelector("#tabs > .tab-wrapper")?.addEventListener("click", (event) => event.isTrusted && (awaited = null), { capture: true });
  /** @type {string | null} */
  let step = null;
  on("address", () => (step = new URLSearchParams(location.search).get("tour")));
  addEventListener("popstate", ({ state: entry }) => {
    const left = step;
    emit("step", go().get("tour"));
    if (step !== left && entry?.experiment && (!step || entry.isEdited)) putBack(entry.experiment);
  });
  go();
}
