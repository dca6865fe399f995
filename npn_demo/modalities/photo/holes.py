"""Which pixels of a photo are missing: those that its mask names, or else those that were left blank."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_propagation

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ..base import as_numbers

_NEARLY = 0.1
"""How far from pure black JPEG leaves a black stroke."""
_SOFT = 0.1
"""An edge is soft if the pixels on it are nearer to the holes' colour, by this share, than those just beyond."""
_WIDEST_EDGE = 6
"""In pixels. All three were chosen by hand."""

_WHITE_IS_MISSING = NoteKind("Took the mask's white pixels as the missing ones, since the photo is blank there.")
_BLANKS = NoteKind("With no mask, took the pure {colour} pixels as missing: {share:.1%} of the photo.")
_MAYBE_INVERTED = NoteKind(
    "The mask keeps only {share:.0%} of the photo. If its white marks what to fill in, invert it.", "warning"
)
_SOFT_EDGES = NoteKind(
    "The {colour} holes have soft edges, as a brush or JPEG leaves them, so they were widened to {share:.1%} of the "
    "photo. If traces remain, give a mask, or erase the holes to transparency.",
    "warning",
)


class Holes(NamedTuple):
    seen: np.ndarray
    """(H, W), true where a pixel is measured."""
    notes: tuple[Note, ...] = ()


def as_mask(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    values = np.abs(as_numbers(mask, "mask"))
    if values.ndim == 3:
        values = values.min(0) if values.shape[1:] == shape else values[..., :3].min(-1)
    if values.shape != shape:
        sizes = ("×".join(map(str, sides[::-1])) for sides in (values.shape or (1,), shape))
        raise InputError("The mask is {} pixels but the photo is {}. They must match.".format(*sizes))
    if not values.any():
        raise InputError("The mask is empty, so no pixel would be kept. Mark the pixels to keep.")
    return values > values.max() / 2


def from_mask(image: np.ndarray, kept: np.ndarray) -> Holes:
    """The holes that a mask marks. Programs differ on whether white means keep or fill, so the photo is consulted."""
    if kept.all() or _is_blank(image[:, ~kept]):
        return Holes(kept)
    if _is_blank(image[:, kept]):
        return Holes(~kept, (_WHITE_IS_MISSING(),))
    share = kept.mean()
    if share > 0.5 or (kept[:, 1:] & kept[:, :-1]).mean() < share * (share + 0.25):
        return Holes(kept)
    return Holes(kept, (_MAYBE_INVERTED(share=share),))


def from_blanks(image: np.ndarray) -> Holes:
    """The holes of a photo with no mask: its pure black or pure white pixels, whichever are more."""
    blanks = {"black": (image == 0).all(0), "white": (image == 1).all(0)}
    colour, blank = max(blanks.items(), key=lambda item: item[1].sum())
    if not blank.any() or blank.all():
        raise InputError(
            "Nothing shows which pixels are missing. Give a mask that is white where the photo is to be kept, "
            "or paint the missing pixels pure black."
        )
    note = _BLANKS(colour=colour, share=blank.mean())
    whole = _with_soft_edges(blank, np.abs(image - (colour == "white")).max(0))
    if whole is blank:
        return Holes(~blank, (note,))
    return Holes(~whole, (note, _SOFT_EDGES(colour=colour, share=whole.mean())))


def _with_soft_edges(blank: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Widen the holes until the pixels at their edge are as far from the holes' colour as those beyond are."""
    around, holes = np.ones((3, 3), bool), blank
    for _ in range(_WIDEST_EDGE):
        wider = binary_dilation(holes, around)
        edge, beyond = wider & ~holes, binary_dilation(wider, around, 2) & ~wider
        # Among scattered holes, only the plainest places lie further out.
        if beyond.sum() < edge.sum() / 4 or not edge.any():
            break
        if distance[edge].mean() > (1 - _SOFT) * distance[beyond].mean():
            break
        if holes is blank:  # a soft stroke is exactly of its colour only here and there
            holes = binary_propagation(blank, around, distance < _NEARLY / 3)
            wider = binary_dilation(holes, around)
        holes = binary_dilation(holes, around, 2, mask=holes | (distance < _NEARLY)) | wider
    return holes


def _is_blank(pixels: np.ndarray) -> bool:
    """Whether (C, count) pixels are nearly all of one colour."""
    return bool((np.abs(pixels - np.median(pixels, axis=1, keepdims=True)).max(0) < 0.02).mean() > 0.9)
