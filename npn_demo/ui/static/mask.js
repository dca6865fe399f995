// Drawing on k-space, or on an image's pixels. Masks travel as `bits:HxW:…`, the form that `tasks/arrays.py` reads.
import { select, slider } from "./controls.js";
import { onDrag, openDialog } from "./dialog.js";
import { button, h, setText } from "./dom.js";

const through = async (bytes, stream) => new Uint8Array(await new Response(new Blob([bytes]).stream().pipeThrough(stream)).arrayBuffer());

async function unpack(text) {
  const [, shape, data] = text.split(":");
  const [rows, columns] = shape.split("x").map(Number);
  const deflated = Uint8Array.from(atob(data.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));
  const bytes = await through(deflated, new DecompressionStream("deflate"));
  return [Uint8Array.from({ length: rows * columns }, (_, at) => (bytes[at >> 3] >> (7 - (at & 7))) & 1), rows, columns];
}

async function pack(samples, rows, columns) {
  const bytes = new Uint8Array(Math.ceil(samples.length / 8));
  samples.forEach((sample, at) => (bytes[at >> 3] |= sample << (7 - (at & 7))));
  const data = btoa(Array.from(await through(bytes, new CompressionStream("deflate")), (byte) => String.fromCharCode(byte)).join(""));
  return `bits:${rows}x${columns}:${data.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`;
}

export async function drawMask({ mask, space, complex }, done) {
  const [samples, rows, columns] = await unpack(mask);
  const [sides, onPixels] = [[columns, rows], space === "pixels"];
  const mirrored = !onPixels && !complex;
  const canvas = h("canvas.npn-canvas", { width: columns, height: rows, tabindex: 0, role: "img", "aria-label": `${space}. Arrow keys move the brush, and space paints.` });
  const share = h("p", { role: "status" });
  const brush = { value: onPixels ? 0 : 1, width: onPixels ? 7 : 3, cursor: null };
  const mirror = (index, size) => (mirrored ? (2 * Math.floor(size / 2) - index) % size : index);

  const redraw = () => {
    const picture = new ImageData(columns, rows);
    samples.forEach((sample, at) => picture.data.set([255 * sample, 255 * sample, 255 * sample, 255], 4 * at));
    if (brush.cursor) picture.data.set([255, 0, 200, 255], 4 * (brush.cursor[1] * columns + brush.cursor[0]));
    canvas.getContext("2d").putImageData(picture, 0, 0);
    const taken = samples.reduce((sum, sample) => sum + sample, 0) / samples.length;
    setText(share, `${(100 * taken).toFixed(1)}% of ${onPixels ? "the pixels are kept" : space}.${mirrored ? " Each stroke is mirrored, because one half of k-space gives the other half." : ""}`);
  };
  const dab = (x, y) => {
    const reach = Math.floor(brush.width / 2);
    for (let row = Math.max(0, y - reach); row <= Math.min(rows - 1, y + reach); row++) {
      for (let column = Math.max(0, x - reach); column <= Math.min(columns - 1, x + reach); column++) {
        if (Math.hypot(row - y, column - x) <= brush.width / 2) samples[row * columns + column] = samples[mirror(row, rows) * columns + mirror(column, columns)] = brush.value;
      }
    }
  };
  onDrag(canvas, (point, _, previous) => {
    const steps = Math.ceil(Math.max(...sides) * Math.hypot(point[0] - previous[0], point[1] - previous[1])) + 1;
    for (let step = 0; step <= steps; step++) dab(...point.map((end, axis) => Math.floor(sides[axis] * (end + ((previous[axis] - end) * step) / steps))));
    redraw();
  });
  canvas.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1], " ": [0, 0] }[event.key];
    if (!move) return;
    event.preventDefault();
    brush.cursor = (brush.cursor ?? [columns >> 1, rows >> 1]).map((at, axis) => Math.max(0, Math.min(sides[axis] - 1, at + move[axis])));
    if (event.key === " " || event.shiftKey) dab(...brush.cursor);
    redraw();
  });

  const tool = select("Brush", onPixels ? "White is kept, and black is missing." : "White is measured. The centre holds broad shapes, and the edge holds fine detail.", (value) => (brush.value = Number(value)));
  const width = slider({ title: "Width", help: "Of the brush, in pixels of the mask.", min: 1, max: 25, integer: true }, (value) => width.set((brush.width = Math.max(1, Math.min(value ?? 1, 99)))));
  tool.set(String(brush.value), onPixels ? [["0", "Cut out"], ["1", "Keep"]] : [["1", "Draw"], ["0", "Erase"]]);
  tool.element.append(button("Clear all", () => (samples.fill(onPixels ? 1 : 0), redraw())));
  width.set(brush.width);
  redraw();
  openDialog("Draw the mask", [canvas, share, h("div.npn-form", {}, tool.element, width.element)], async () => done({ mask: await pack(samples, rows, columns), ...(onPixels ? {} : { size: rows }) }));
}
