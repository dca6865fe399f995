"""A row of pictures, and curves beside them, as a PNG. It is how a result shows itself in a notebook."""

import io
from collections.abc import Mapping, Sequence

import numpy as np

COLOURS = {"Baseline": "#4c9be8", "NPN": "#f28e2b"}


def windowed(images: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """All brightened alike, so that the first one's highlights are white."""
    white = np.clip(np.quantile(next(iter(images.values())), 0.997), 0.25, 1)
    return {title: image / white for title, image in images.items()}


def figure(
    images: Mapping[str, np.ndarray], curves: Mapping[str, Sequence[float]], quantity: str = "", caption: str = ""
) -> bytes:
    """`images` are (C, H, W) in [0, 1], by title. `curves` of `quantity` are by the name of their side."""
    from matplotlib.figure import Figure

    count = len(images) + bool(curves)
    sheet = Figure((2.5 * count, 2.9 + 0.2 * bool(caption)), 100, layout="constrained")
    panels = sheet.subplots(1, count, squeeze=False)[0]
    for panel, (title, image) in zip(panels, images.items(), strict=False):
        panel.imshow(np.moveaxis(image.clip(0, 1), 0, -1), cmap="gray", vmin=0, vmax=1)
        panel.set_title(title, fontsize=11)
        panel.set_axis_off()
    for side, values in curves.items():
        panels[-1].plot(range(1, len(values) + 1), values, color=COLOURS[side], label=side)
    if curves:
        panels[-1].set_title(quantity, fontsize=11)
        panels[-1].set(xlabel="iteration", yscale="linear" if "dB" in quantity else "log")
        panels[-1].spines[["top", "right"]].set_visible(False)
        panels[-1].legend(frameon=False)
    if caption:
        sheet.supxlabel(caption, fontsize=10, wrap=True)
    buffer = io.BytesIO()
    sheet.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
