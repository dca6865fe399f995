// A modal dialog around a canvas that the pointer can drag on.
import { button, h } from "./dom.js";

export function openDialog(title, content, apply) {
  const close = () => dialog.close();
  const dialog = h(
    "dialog.npn.npn-dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("h3", {}, title),
    content,
    h("div.npn-tools", {}, button(apply ? "Cancel" : "Close", close), apply && button("Apply", () => Promise.resolve(apply()).then(close), { class: "npn-button primary" })),
  );
  (document.querySelector(".gradio-container .contain") ?? document.body).append(dialog);
  dialog.showModal();
}

/** Calls `move(point, start, previous)` while the pointer is down. Points are [x, y], from 0 to 1. */
export function onDrag(canvas, move) {
  let [start, previous] = [null, null];
  const handle = (event) => {
    const box = canvas.getBoundingClientRect();
    const point = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height].map((value) => Math.max(0, Math.min(1, value)));
    if (event.type === "pointerdown") {
      canvas.setPointerCapture(event.pointerId);
      start = previous = point;
    }
    if (start) move(point, start, previous);
    previous = point;
  };
  canvas.addEventListener("pointerdown", handle);
  canvas.addEventListener("pointermove", handle);
  canvas.addEventListener("lostpointercapture", () => (start = null));
}
