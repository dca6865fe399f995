// The first screen while the app loads: a recorded run. Once the app answers, the same address is loaded again.
import { h } from "../dom.js";
import { define } from "../terms/terms.js";
import { Viewer } from "../viewer.js";

/** The app takes the port over within a moment. After this many failures in a row, a second apart, it has stopped. */
const MOST_FAILURES = 10;

/** @param {string} id */
const embedded = (id) => JSON.parse(document.getElementById(id).textContent);
/** @param {string} title @param {string} text */
const say = (title, text) => document.querySelector("#starting p").replaceChildren(h("b", {}, title), ` ${text}`);

const query = new URLSearchParams(location.search);
document.body.classList.toggle("dark", query.has("__theme") && query.get("__theme") !== "system" ? query.get("__theme") === "dark" : matchMedia("(prefers-color-scheme: dark)").matches);
const hasLink = [...query.keys()].some((name) => !name.startsWith("__"));
say("The app is starting.", `Meanwhile, this is a recorded example. ${hasLink ? "Your link opens by itself" : "The controls appear here"} in a few seconds.`);
define(embedded("glossary"));
new Viewer(document.querySelector("#viewer > div"), []).show(embedded("run"), false);

// Only the app itself answers HEAD. Until it listens, the request is held.
const isLive = () => fetch(location.href, { method: "HEAD", cache: "no-store" }).then(({ ok }) => ok, () => false);
for (let failures = 1; !(await isLive()); failures++) {
  if (failures === MOST_FAILURES) say("The app has not started.", "The terminal in which you started it says why. This is a recorded example.");
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
location.reload();
