"""What each of the dropped files is for. Its content says what it can be, and its name and its company which."""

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
_LARGEST_DRAWING = 2 * MEGABYTE
"""A larger picture is a photo, and is not decoded only to find that out."""


@dataclass(frozen=True)
class Look:
    """What a glance at a file shows."""

    words: frozenset[str]
    """Those of its name."""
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
        """As a mask is, even with soft edges or as a JPEG."""
        if self.plane is None or not (span := np.ptp(self.plane)):
            return False
        levels = (self.plane - self.plane.min()) / span
        return bool((np.minimum(levels, 1 - levels) < 0.1).mean() > 0.95)

    @property
    def is_peaked(self) -> bool:
        """As a kernel is: small, and either of sum one or mostly ground, with its border among that."""
        if self.plane is None or self.is_list or max(self.plane.shape) > _LARGEST_KERNEL:
            return False
        above = np.abs(
            self.plane - np.median(border := np.r_[self.plane[[0, -1]].ravel(), self.plane[:, [0, -1]].ravel()])
        )
        is_ground = np.ptp(border) < 0.2 * above.max() and above.mean() < 0.25 * above.max()
        return bool(is_ground or abs(self.plane.sum() - 1) < 0.01)


def look_at(file: Path) -> Look:
    words = frozenset(word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", file.stem))
    return Look(words, format_of(file), task_for(file), _plane(file))


def _plane(file: Path) -> np.ndarray | None:
    """A file that cannot be read like this may still be an image or a scan, so its own reader has the last word."""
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
class Company:
    """What a file arrives beside."""

    kind: str | None
    """The kind of the measurement, or None for a true image."""
    task_takes: str | None
    """The kind of measurement that the task in the controls takes."""
    has_main: bool
    """Whether the image or the measurement is another of the files that came with it."""


def named(look: Look) -> list[str]:
    return [role for role, words in _WORDS.items() if words & look.words]


def looks_auxiliary(look: Look) -> bool:
    return bool(named(look)) or look.is_list or look.is_peaked or look.is_two_levelled


def roles_of(look: Look, company: Company) -> tuple[list[str], bool]:
    """The roles that the file can have, the likeliest first; and whether that one is beyond reasonable doubt."""
    beside = [role for role in dict.fromkeys((*BESIDE[company.kind], "kernel")) if _can_be(role, look)]
    likely = [role for role in beside if _resembles(role, look)]
    main = _main_roles(look, company)
    if told := [role for role in named(look) if role in likely or (role in beside and _is_raw(look, company))]:
        return _unique(told, beside, main), len(told) == 1
    if likely:
        fits = likely[0] in BESIDE[company.kind] and likely[0] not in ("flat", "dark", "coil_maps")
        small = look.plane is not None and max(look.plane.shape) < _SMALLEST_IMAGE
        is_blur = likely[0] == "kernel" and small and company.task_takes == "photo"
        sure = fits and (is_blur or (len(likely) == 1 and (company.has_main or look.is_list)))
        # Alone, a complex array is a new scan, and a picture beside a sinogram is a new image.
        if company.has_main or look.task is None:
            return _unique(likely, main, beside), sure
    if company.has_main:
        return _unique(beside, main), False
    is_plain = look.format != "text" and not (company.task_takes == "array" and look.format != "picture")
    return _unique(main, beside), is_plain and bool(main)


def _main_roles(look: Look, company: Company) -> list[str]:
    own = ["array"] if company.task_takes == "array" else []
    if look.is_list:
        return own
    usual = ["measurement"] if look.task or look.format == "text" else ["image", "measurement"]
    return [*usual[:1], *own] if look.format == "picture" and own else [*own, *usual]


def _is_raw(look: Look, company: Company) -> bool:
    """Numbers in a file are named for what they are, where `dark street.jpg` is no dark field."""
    return look.format != "picture" or company.has_main


def _can_be(role: str, look: Look) -> bool:
    if role == "kernel":
        return look.plane is not None and not look.is_list
    if role == "mask":
        return look.is_two_levelled if look.is_list else look.task is None
    return not (role == "coil_maps" and look.is_list)


def _resembles(role: str, look: Look) -> bool:
    match role:
        case "kernel":
            return look.is_peaked
        case "mask":
            return look.is_two_levelled and (look.is_list or min(np.asarray(look.plane).shape) >= _SMALLEST_IMAGE // 2)
        case "angles":
            return look.is_list
    return role == "coil_maps" and look.task is not None


def _unique(*lists: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(role for roles in lists for role in roles))
