// Choosing the part of an image to work on.
import { onDrag, openDialog } from "./dialog.js";
import { button, h } from "./dom.js";

const WHOLE = [0, 0, 1, 1];

export async function pickCrop(source, current, done) {
  const image = Object.assign(new Image(), { src: source });
  await image.decode();
  const canvas = h("canvas.npn-canvas", { width: image.width, height: image.height, "aria-label": "Drag to choose the crop" });
  let box = [...(current ?? WHOLE)];
  const inputs = ["Left", "Top", "Right", "Bottom"].map((name, side) =>
    h("input", { type: "number", min: 0, max: 100, "aria-label": `${name}, %`, onchange: (event) => show(box.with(side, (event.target.valueAsNumber || 0) / 100)) }),
  );

  function show(next) {
    box = next.map((value) => Math.round(1000 * value) / 1000);
    inputs.forEach((input, side) => (input.value = Math.round(1000 * box[side]) / 10));
    const [context, { width, height }] = [canvas.getContext("2d"), canvas];
    const inside = [box[0] * width, box[1] * height, (box[2] - box[0]) * width, (box[3] - box[1]) * height];
    context.drawImage(image, 0, 0);
    Object.assign(context, { fillStyle: "#000a", strokeStyle: "#fff" });
    context.beginPath();
    context.rect(0, 0, width, height);
    context.rect(...inside);
    context.fill("evenodd");
    context.strokeRect(...inside);
  }

  onDrag(canvas, ([x, y], [x0, y0]) => x !== x0 && y !== y0 && show([Math.min(x, x0), Math.min(y, y0), Math.max(x, x0), Math.max(y, y0)]));
  show(box);
  const help = h("p", {}, "Drag on the image, or type left, top, right and bottom in per cent.");
  openDialog("Crop the image", [canvas, help, h("div.npn-tools", {}, inputs, button("Whole", () => show(WHOLE)))], () => done(String(box) === String(WHOLE) ? null : box));
}
