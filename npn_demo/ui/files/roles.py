"""Guesses what each uploaded file is for, from its content, its name and the files that came with it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.limits import MEGABYTE
from ...io.archive import format_of, open_arrays
from ...problems.source import task_for

MAIN = ("image", "measurement", "array")
"""The roles of which a run has one. An `array` is the y of the visitor's own task."""
BESIDE = {
    "k-space": ("mask", "coil_maps"),
    "sinogram": ("angles", "flat", "dark"),
    "photo": ("kernel", "mask"),
    "array": (),
    None: ("kernel", "mask"),
}
"""What may go with each kind of measurement, or with a true image."""
_WORDS = {
    "kernel": {"kernel", "kernels", "psf", "ker"},
    "mask": {"mask", "masks", "pattern", "sampling"},
    "angles": {"angles", "angle", "theta", "tilt", "tilts", "tlt"},
    "flat": {"flat", "flats", "flatfield", "white", "whites"},
    "dark": {"dark", "darks", "darkfield"},
    "coil_maps": {"maps", "map", "coilmaps", "sens", "smaps", "csm", "mps", "sensitivities", "espirit"},
}
_SMALLEST_IMAGE, _LARGEST_KERNEL, _LARGEST_PLANE = 32, 128, 2048**2
"""The smallest working size; and two bounds chosen by hand, as are the thresholds in `Summary`."""
_LARGEST_DRAWING = 2 * MEGABYTE
"""A larger picture is a photo, and is not decoded only to find that out."""


@dataclass(frozen=True)
class Summary:
    """What can be learned of a file cheaply."""

    words: frozenset[str]
    """The words of its name."""
    format: str
    task: str | None
    """The task that it is clearly a measurement of."""
    plane: np.ndarray | None
    """Its values, if it holds one small array of real numbers."""

    @property
    def is_list(self) -> bool:
        return self.plane is not None and self.plane.ndim < 2

    @property
    def is_two_levelled(self) -> bool:
        """Whether nearly all values lie near the lowest or the highest, as in a mask, even one saved as a JPEG."""
        if self.plane is None or not (span := np.ptp(self.plane)):
            return False
        levels = (self.plane - self.plane.min()) / span
        return bool((np.minimum(levels, 1 - levels) < 0.1).mean() > 0.95)

    @property
    def is_peaked(self) -> bool:
        """Whether it looks like a kernel: small, and either of sum one or a peak on a flat background."""
        if self.plane is None or self.is_list or max(self.plane.shape) > _LARGEST_KERNEL:
            return False
        above = np.abs(
            self.plane - np.median(border := np.r_[self.plane[[0, -1]].ravel(), self.plane[:, [0, -1]].ravel()])
        )
        has_background = np.ptp(border) < 0.2 * above.max() and above.mean() < 0.25 * above.max()
        return bool(has_background or abs(self.plane.sum() - 1) < 0.01)


def summarise(file: Path) -> Summary:
    words = frozenset(word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", file.stem))
    return Summary(words, format_of(file), task_for(file), _plane(file))


def _plane(file: Path) -> np.ndarray | None:
    """The file's values if they are one small real array, or else None. Any error is left for its reader to report."""
    if format_of(file) == "picture" and file.stat().st_size > _LARGEST_DRAWING:
        return None
    try:
        with open_arrays(file, most_pixels=_LARGEST_PLANE) as archive:
            shapes = [[side for side in shape if side > 1] for shape in archive.shapes().values()]
            if len(shapes) != 1 or len(shapes[0]) > 2 or np.prod(shapes[0]) > _LARGEST_PLANE:
                return None
            values = np.squeeze(archive.arrays[next(iter(archive.shapes()))][...])
    except InputError:
        return None
    return values.real.astype(np.float32) if np.isfinite(values).all() and not values.imag.any() else None


@dataclass(frozen=True)
class Context:
    """What the page and the same upload hold beside a file."""

    kind: str | None
    """The kind of the measurement, or None for a true image."""
    task_takes: str | None
    """The kind of measurement that the task in the controls takes."""
    has_main: bool
    """Whether the image or the measurement is another of the files that came with it."""


def named(summary: Summary) -> list[str]:
    return [role for role, words in _WORDS.items() if words & summary.words]


def looks_auxiliary(summary: Summary) -> bool:
    return bool(named(summary)) or summary.is_list or summary.is_peaked or summary.is_two_levelled


def roles_of(summary: Summary, context: Context) -> tuple[list[str], bool]:
    """The roles that the file can have, the likeliest first; and whether that one is beyond reasonable doubt."""
    beside = [role for role in dict.fromkeys((*BESIDE[context.kind], "kernel")) if _can_be(role, summary)]
    likely = [role for role in beside if _resembles(role, summary)]
    main = _main_roles(summary, context)
    if told := [
        role for role in named(summary) if role in likely or (role in beside and _name_decides(summary, context))
    ]:
        return _unique(told, beside, main), len(told) == 1
    if likely:
        fits = likely[0] in BESIDE[context.kind] and likely[0] not in ("flat", "dark", "coil_maps")
        small = summary.plane is not None and max(summary.plane.shape) < _SMALLEST_IMAGE
        is_blur = likely[0] == "kernel" and small and context.task_takes == "photo"
        sure = fits and (is_blur or (len(likely) == 1 and (context.has_main or summary.is_list)))
        # Alone, a complex array is a new scan, and a picture beside a sinogram is a new image.
        if context.has_main or summary.task is None:
            return _unique(likely, main, beside), sure
    if context.has_main:
        return _unique(beside, main), False
    is_plain = summary.format != "text" and not (context.task_takes == "array" and summary.format != "picture")
    return _unique(main, beside), is_plain and bool(main)


def _main_roles(summary: Summary, context: Context) -> list[str]:
    own = ["array"] if context.task_takes == "array" else []
    if summary.is_list:
        return own
    usual = ["measurement"] if summary.task or summary.format == "text" else ["image", "measurement"]
    return [*usual[:1], *own] if summary.format == "picture" and own else [*own, *usual]


def _name_decides(summary: Summary, context: Context) -> bool:
    """Whether the name alone can give the role. A lone picture's cannot: `dark street.jpg` is no dark field."""
    return summary.format != "picture" or context.has_main


def _can_be(role: str, summary: Summary) -> bool:
    if role == "kernel":
        return summary.plane is not None and not summary.is_list
    if role == "mask":
        return summary.is_two_levelled if summary.is_list else summary.task is None
    return not (role == "coil_maps" and summary.is_list)


def _resembles(role: str, summary: Summary) -> bool:
    match role:
        case "kernel":
            return summary.is_peaked
        case "mask":
            return summary.is_two_levelled and (
                summary.is_list or min(np.asarray(summary.plane).shape) >= _SMALLEST_IMAGE // 2
            )
        case "angles":
            return summary.is_list
    return role == "coil_maps" and summary.task is not None


def _unique(*lists: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(role for roles in lists for role in roles))
