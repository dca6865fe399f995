"""A result as a Matplotlib figure: images, their errors, and the curves with the CIZ."""

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.device import to_numpy
from .record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

COLOURS = {"Baseline": "#4c9be8", "NPN": "#f28e2b"}
_PANEL = 2.1
"""The width of one image, in inches."""


def windowed(images: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The images, all brightened by the factor that makes the first one's highlights white."""
    white = np.clip(np.quantile(next(iter(images.values())), 0.997), 0.25, 1)
    return {title: image / white for title, image in images.items()}


def show_images(sheet: "Figure | SubFigure", images: Mapping[str, np.ndarray]) -> None:
    """A row of images (C, H, W) in [0, 1], by title. Channels other than RGB are averaged."""
    for panel, (title, image) in zip(sheet.subplots(1, len(images), squeeze=False)[0], images.items(), strict=True):
        planes = image if len(image) == 3 else image.mean(0, keepdims=True)
        panel.imshow(np.moveaxis(planes.clip(0, 1), 0, -1), cmap="gray", vmin=0, vmax=1, interpolation="none")
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()


def as_png(sheet: "Figure") -> bytes:
    sheet.savefig(buffer := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


def figure(result: Record, remarks: Sequence[str]) -> "Figure":
    """The figure of a run, with `remarks` as its caption."""
    from matplotlib.figure import Figure

    found = {"Linear": result.linear, "Network alone": result.network}
    found |= {"Baseline": result.baseline.image, "NPN": result.npn.image}
    images, truth = {name: to_numpy(image) for name, image in found.items()}, result.truth
    height = _PANEL * float(np.clip(result.linear.shape[1] / result.linear.shape[2], 0.5, 1.5)) + 0.3
    heights = [height, 2.4] if truth is None else [height, height - 0.2, 2.4]
    sheet = Figure((_PANEL * 5, sum(heights) + 0.4), 100, layout="constrained")
    rows = sheet.subfigures(len(heights), 1, False, height_ratios=heights)[:, 0]
    if truth is None:
        show_images(rows[0], windowed(images))
    else:
        scores = [*(each["psnr"] for each in result.references.values()), result.baseline.psnr[-1], result.npn.psnr[-1]]
        titled = {f"{name}, {score:.2f} dB": images[name] for name, score in zip(images, scores, strict=True)}
        show_images(rows[0], windowed({"Truth": to_numpy(truth), **titled}))
        _errors(rows[1], [np.abs(image.clip(0, 1) - to_numpy(truth)).mean(0) for image in images.values()])
    _curves(rows[-1], result)
    # A lone dollar sign in a user's words would start a formula.
    sheet.supxlabel(" ".join(remarks).replace("$", r"\$"), fontsize=9, wrap=True)
    return sheet


def _errors(row: "SubFigure", errors: Sequence[np.ndarray]) -> None:
    """A row of error maps on one colour scale, which the baseline's error sets."""
    key, *panels = row.subplots(1, len(errors) + 1)
    top = max(float(np.quantile(errors[-2], 0.995)), 1e-3)
    for panel, error in zip(panels, errors, strict=True):
        shown = panel.imshow(error, cmap="magma", vmin=0, vmax=top, interpolation="none")
    for panel in (key, *panels):
        panel.set_axis_off()
    key.set_box_aspect(errors[0].shape[0] / errors[0].shape[1])
    row.colorbar(shown, key.inset_axes((0.8, 0, 0.07, 1)), location="left", label="absolute error")


def _curves(row: "SubFigure", result: Record) -> None:
    titles = {"residual": "Residual ‖Hx − y‖²", "phi": "φ = ‖G(y) − Sx‖²"}
    if result.truth is not None:
        titles = {"psnr": "PSNR, dB", "projection_error": "Projection error ‖S(x − x*)‖²", "ratio": "Error ratio"}
    panels = dict(zip(titles, row.subplots(1, len(titles)), strict=True))
    for name, panel in panels.items():
        for side, trace in zip(COLOURS, (result.baseline, result.npn), strict=True):
            skipped = int(name == "ratio")  # the first compares with an image of zeros, and would squash the others
            values = getattr(trace, name)[skipped:]
            panel.plot(np.arange(len(values)) + 1 + skipped, values, color=COLOURS[side], label=side)
        logarithmic = name not in ("psnr", "ratio") and min(getattr(result.npn, name)) > 0
        panel.set(xlabel="iteration", yscale="log" if logarithmic else "linear")
        panel.set_title(titles[name], fontsize=10)
        panel.spines[["top", "right"]].set_visible(False)
    if result.truth is not None:
        panels["psnr"].axhline(result.references["network"]["psnr"], color="grey", ls="--", label="Network alone")
        panels["projection_error"].axhline(result.problem.g_error or 0, color="grey", ls="--", label="G's error")
        _shade(panels["projection_error"], result.predicted_ciz, "Predicted CIZ")
        _shade(panels["ratio"], result.observed_ciz, "Observed CIZ")
    for panel in panels.values():
        panel.legend(frameon=False, fontsize=8)


def _shade(panel: "Axes", iterations: Sequence[int], label: str) -> None:
    """Shade each run of consecutive iterations, with one entry in the legend."""
    for stretch in np.split(iterations, np.flatnonzero(np.diff(iterations) > 1) + 1) if iterations else ():
        panel.axvspan(stretch[0] - 0.5, stretch[-1] + 0.5, color=COLOURS["NPN"], alpha=0.15, lw=0, label=label)
        label = ""
