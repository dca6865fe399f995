// Terms that explain themselves on hover, tap or focus, and light up the panels that they stand for.
import { h } from "../dom.js";

/** @typedef {{title: string, text: string, spellings: string[], lights: string[]}} Term */

/** @type {Record<string, Term>} */
let glossary = {};
/** @type {Map<string, string>} */
const keys = new Map();
/** @type {RegExp | null} */
let pattern = null;
/** @type {HTMLElement | null} */
let pointed = null;
let leaving = 0;
const tip = h("div.npn.npn-tip", { id: "npn-tip", role: "tooltip", hidden: true });

/** @param {Record<string, Term>} terms */
export function define(terms) {
  glossary = terms;
  for (const [key, { spellings }] of Object.entries(terms)) {
    for (const spelling of spellings) {
      keys.set(spelling, key);
      if (/^[a-z]{3}/.test(spelling)) keys.set(spelling[0].toUpperCase() + spelling.slice(1), key);
    }
  }
  const choices = [...keys.keys()].sort((a, b) => b.length - a.length).map((text) => text.replace(/[()*]/g, "\\$&"));
  pattern = new RegExp(`(?<![\\p{L}\\p{N}_])(${choices.join("|")})(?![\\p{L}\\p{N}_])`, "u");
}

/**
 * @param {string} key
 * @param {any} content
 * @param {boolean} [focusable] A symbol inside a larger term is not.
 * @returns {HTMLElement}
 */
export const term = (key, content, focusable = true) => h("span.npn-term", { "data-term": key, tabindex: focusable && 0 }, content);

/**
 * `text`, with the first mention of each term marked.
 * @param {string} text
 * @param {Set<string>} [seen]
 * @returns {(string | HTMLElement)[]}
 */
export function withTerms(text, seen = new Set()) {
  return (pattern ? text.split(pattern) : [text]).map((part, at) => {
    const key = at % 2 ? keys.get(part) : undefined;
    if (!key || seen.has(key)) return part;
    seen.add(key);
    return term(key, part);
  });
}

/** @type {WeakMap<HTMLElement, string>} */
const written = new WeakMap();

/**
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setTerms(element, text) {
  if (written.get(element) !== text) element.replaceChildren(...withTerms(text));
  written.set(element, text);
}

/**
 * Mark the terms in all the text under `root`, apart from the names of buttons, which are in italics.
 * @param {HTMLElement} root
 */
export function markTerms(root) {
  const [walker, nodes, seen] = [document.createTreeWalker(root, NodeFilter.SHOW_TEXT), [], new Set()];
  while (walker.nextNode()) nodes.push(/** @type {Text} */ (walker.currentNode));
  for (const node of nodes) if (!node.parentElement?.closest("em, output")) node.replaceWith(...withTerms(node.data, seen));
  return root;
}

/** @param {HTMLElement | null} element */
function point(element) {
  clearTimeout(leaving);
  if (element === pointed) return;
  pointed?.removeAttribute("aria-describedby");
  pointed = element;
  const entry = element && glossary[element.dataset.term ?? ""];
  for (const panel of document.querySelectorAll("[data-panel]")) panel.classList.toggle("lit", Boolean(entry?.lights.includes(panel.getAttribute("data-panel") ?? "")));
  if (!tip.isConnected) (document.querySelector("main") ?? document.body).append(tip);
  tip.hidden = !entry;
  if (!element || !entry) return;
  tip.replaceChildren(h("b", {}, entry.title), entry.text);
  element.setAttribute("aria-describedby", tip.id);
  place(element);
}

/**
 * Above the term where there is room, since what it lights up lies below.
 * @param {HTMLElement} element
 */
function place(element) {
  const [box, { offsetWidth, offsetHeight }] = [element.getBoundingClientRect(), tip];
  const left = Math.max(8, Math.min(box.left + box.width / 2 - offsetWidth / 2, document.documentElement.clientWidth - offsetWidth - 8));
  const top = box.top > offsetHeight + 8 ? box.top - offsetHeight - 6 : box.bottom + 6;
  Object.assign(tip.style, { left: `${left}px`, top: `${top}px` });
}

/** @param {Event} event */
const termAt = ({ target }) => /** @type {HTMLElement | null} */ (target instanceof Element ? target.closest(".npn-term") : null);

document.addEventListener("pointerover", (event) => {
  if (event.pointerType === "touch" || !(pointed || termAt(event))) return;
  clearTimeout(leaving);
  if (termAt(event)) point(termAt(event));
  else if (!tip.contains(/** @type {Node} */ (event.target))) leaving = setTimeout(() => point(null), 120);
});
document.addEventListener("click", (event) => {
  if (termAt(event)) event.preventDefault(); // in a label, a tap would also open the control
  point(termAt(event));
});
document.addEventListener("focusin", (event) => point(termAt(event)));
document.addEventListener("scroll", () => pointed && place(pointed), { capture: true, passive: true });
document.addEventListener(
  "keydown",
  (event) => {
    if (event.key !== "Escape" || !pointed) return;
    event.stopPropagation();
    point(null);
  },
  { capture: true },
);
