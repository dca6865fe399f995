// Building elements. Strings always become text, never markup.

export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.className = classes.join(" ");
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const button = (label, onclick, attributes = {}) => h("button.npn-button", { type: "button", onclick, ...attributes }, label);

/** A link's `onclick`: a plain click does `act` on this page, and any other opens the link as usual. */
export const inPlace = (act) => (event) => {
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  act(event);
};

/** A button that stays pressed. */
export function toggle(label, onchange, attributes = {}) {
  const element = button(label, () => {
    const pressed = element.getAttribute("aria-pressed") !== "true";
    element.setAttribute("aria-pressed", pressed);
    onchange(pressed);
  }, { "aria-pressed": "false", ...attributes });
  return element;
}

export const percent = (value) => (value == null ? "–" : `${Math.round(100 * value)}%`);
export const decibels = (value) => (value == null ? "" : `${value.toFixed(2)} dB`);
export const digits = (value, count = 3) =>
  value == null ? "–" : value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(1) : String(Number(value.toPrecision(count)));
export const capital = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("-", " ");

export function save(name, type, content) {
  const link = h("a", { href: URL.createObjectURL(new Blob([content], { type })), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

export const saveEncoded = ({ name, type, base64 }) => save(name, type, Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)));

/** `draw`, at most once for each frame of the screen. */
export function oncePerFrame(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}
