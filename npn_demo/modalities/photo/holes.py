"""Which pixels of a photo are missing: those that its mask names, or else those that were erased or left blank.

Every threshold here was chosen by hand.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion, binary_propagation, label, minimum_filter

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ..base import as_numbers

_NEARLY = 0.1
"""How far from pure black JPEG leaves a black stroke."""
_SOFT = 0.1
"""An edge is soft if the pixels on it are nearer to the holes' colour, by this share, than those just beyond."""
_WIDEST_EDGE = 6
"""In pixels."""
_AROUND = np.ones((3, 3), bool)
_GIVE_A_MASK = "Give a mask that is white where the photo is to be kept"

_WHITE_IS_MISSING = NoteKind("Took the mask's white pixels as the missing ones, since the photo is damaged there.")
_TRANSPARENT = NoteKind("Took the pixels that are not opaque as missing: {share:.1%} of the photo.")
_BLANKS = NoteKind("With no mask, took the pure {colour} pixels as missing: {share:.1%} of the photo.")
_SOFT_EDGES = NoteKind(
    "The {colour} holes have soft edges, as a brush or JPEG leaves them, so they were widened to {share:.1%} of the "
    "photo. If traces remain, give a mask, or erase the holes to transparency.",
    "warning",
)


class Holes(NamedTuple):
    seen: np.ndarray
    """(H, W), false in the holes."""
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


def from_mask(image: np.ndarray, white: np.ndarray) -> Holes:
    """The holes that a mask marks. Programs differ on whether white means keep or fill, so the photo is consulted."""
    if white.all():
        return Holes(white)
    as_given, inverted, share = Holes(white), Holes(~white, (_WHITE_IS_MISSING(),)), white.mean()
    if (is_blank := _is_blank(image, white)) != _is_blank(image, ~white):
        return inverted if is_blank else as_given
    under_white, under_black = _roughness(image, white), _roughness(image, ~white)
    if under_black > 0.8:  # noise, which is as unlike its neighbours as any other pixel
        return as_given
    is_faint = image[:, white].std(1).max() < 0.3 * image[:, ~white].std(1).max()  # as the grain of a plain sky is
    if under_white > 0.8 and under_black < 0.5 and (share < 0.5 or not is_faint):
        return inverted
    if share >= 0.5:
        return as_given
    if share < 0.25 and under_black < 0.5 and _jump(image, white, ~white) > 6 * _jump(image, ~white, ~white):
        return inverted
    if (white[:, 1:] & white[:, :-1]).mean() < share * (share + 0.25):  # scattered samples
        return as_given
    raise InputError(
        f"The mask is white on only {share:.0%} of the photo, and the photo does not show whether that part is to be "
        "kept or filled in. To fill it in, invert the mask. To keep only that part, paint the rest of the photo black."
    )


def _is_blank(image: np.ndarray, part: np.ndarray) -> bool:
    """Whether a part is of one colour. Most of a page is white too, so a large part must be so almost everywhere."""
    pixels = image[:, part]
    alike = np.abs(pixels - np.median(pixels, axis=1, keepdims=True)).max(0) < 0.02
    return bool(alike.mean() > (0.9 if part.mean() < 0.5 else 0.99))


def _jump(image: np.ndarray, one: np.ndarray, other: np.ndarray) -> float:
    """The mean squared difference between neighbours of which one lies in each part. NaN if they are too few."""
    down, across = ((a[1:] & b[:-1]) | (b[1:] & a[:-1]) for a, b in ((one, other), (one.T, other.T)))
    steps = np.concatenate([np.diff(image, axis=1)[:, down], np.diff(image, axis=2)[:, across.T]], axis=1)
    return float(np.mean(steps**2)) if steps.shape[1] >= 20 else np.nan


def _roughness(image: np.ndarray, part: np.ndarray) -> float:
    """How much neighbours in a part differ, as a share of what any two of its pixels do. It is 1 for noise."""
    return _jump(image, part, part) / max(2 * float(image[:, part].var(1).mean()), 1e-12)


def ground(empty: np.ndarray) -> np.ndarray:
    """The `empty` pixels that surround a solid figure, as around a cut-out. Other empty pixels are holes."""
    border = np.ones_like(empty)
    border[1:-1, 1:-1] = False
    if empty[border].mean() <= 0.5:
        return np.zeros_like(empty)
    wide = binary_erosion(empty, _AROUND, 2, border_value=1)
    outside = binary_dilation(binary_propagation(border & wide, mask=wide), _AROUND, 4, mask=empty)
    is_solid = binary_erosion(~outside, _AROUND).sum() > (~outside).sum() / 4 and empty[~outside].mean() < 0.5
    return outside if is_solid and outside[border].mean() > 0.5 else np.zeros_like(empty)


def unmasked(image: np.ndarray, alpha: np.ndarray | None) -> Holes:
    """The holes of a photo with no mask: what was erased to transparency, or else what was painted over."""
    if alpha is None:
        return from_blanks(image)
    clear = alpha < alpha.max() - 0.01
    if (erased := clear & ~ground(clear)).any():
        return Holes(~erased, (_TRANSPARENT(share=erased.mean()),))
    return from_blanks(np.where(clear, 0.5, image))


def from_blanks(image: np.ndarray) -> Holes:
    """The pure black or pure white pixels, unless they are the photo's own shadows, highlights or ground."""
    found = []
    for colour, level in (("black", 0), ("white", max(float(image.max()), 0.98))):
        distance = np.abs(image - level).max(0)
        blank = (distance == 0) & ~ground(distance == 0)
        if blank.any() and not blank.all() and _is_paint(blank, distance):
            found.append((blank.mean(), colour, blank, distance))
    if not found:
        raise InputError(f"Nothing shows which pixels are missing. {_GIVE_A_MASK}, or paint the holes pure black.")
    *fewer, (share, colour, blank, distance) = sorted(found, key=lambda each: each[0])
    if fewer and fewer[0][0] > max(0.001, 0.02 * share):  # more than a few glints
        raise InputError(
            f"The photo has both pure black and pure white parts, and either may be holes. {_GIVE_A_MASK}."
        )
    note, whole = _BLANKS(colour=colour, share=share), _with_soft_edges(blank, distance)
    if whole is blank:
        return Holes(~blank, (note,))
    return Holes(~whole, (note, _SOFT_EDGES(colour=colour, share=whole.mean())))


def _is_paint(blank: np.ndarray, distance: np.ndarray) -> bool:
    """Whether blank pixels were painted over the photo. `distance` is each pixel's from their colour.

    Paint with a hard edge is plain to see. A shadow fades in, as a soft brush does, but is wider than a stroke, lies
    among dark parts, or comes with many specks. The limits lie between the two on ten sample photos.
    """
    edge = binary_dilation(blank) & ~blank
    if distance[edge].mean() > 0.6 * distance[~blank].mean() or (distance[edge] < _NEARLY / 3).mean() < 0.05:
        return True
    nearly = binary_propagation(blank, _AROUND, distance < _NEARLY / 3)
    beyond, parts = binary_dilation(nearly, _AROUND, 3) & ~nearly, label(nearly, _AROUND)[0]
    in_specks = (np.bincount(parts.ravel())[parts[blank]] < 30).mean()
    is_wide = minimum_filter(nearly, max(9, max(nearly.shape) // 16)).sum() > 0.05 * nearly.sum()
    if in_specks > 0.05 or is_wide or not beyond.any():
        return False
    return bool(distance[beyond].mean() > 0.7 * distance[~nearly].mean())


def _with_soft_edges(blank: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Widen the holes until the pixels at their edge are as far from the holes' colour as those beyond are."""
    holes = blank
    for _ in range(_WIDEST_EDGE):
        wider = binary_dilation(holes, _AROUND)
        edge, beyond = wider & ~holes, binary_dilation(wider, _AROUND, 2) & ~wider
        # Among scattered holes, only the plainest places lie further out.
        if beyond.sum() < edge.sum() / 4 or not edge.any():
            break
        if distance[edge].mean() > (1 - _SOFT) * distance[beyond].mean():
            break
        if holes is blank:  # a soft stroke is exactly of its colour only here and there
            holes = binary_propagation(blank, _AROUND, distance < _NEARLY / 3)
            wider = binary_dilation(holes, _AROUND)
        holes = binary_dilation(holes, _AROUND, 2, mask=holes | (distance < _NEARLY)) | wider
    return holes
