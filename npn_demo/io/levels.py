"""From stored numbers to a float image in [0, 1]. Every picture format ends here, so all of them agree."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import PIXELS
from ..core.notes import Note, NoteKind
from .axes import Picker, Vocabulary, named_axes
from .scan import Scan, open_scan

IMAGE_AXES = ("colour", "row", "column")
CT_WINDOW = (-1000, 1000)
"""The Hounsfield units that become black and white. The CT networks were trained in this window."""
_NAMES = Vocabulary(("row", "column"), ("slice", "frame", "colour"))
_LONGEST_KEPT = 4096
"""A colour image of this side takes 200 MB as floats."""

MAGNITUDE = NoteKind("Took the magnitude of complex values.")
OVER_WHITE = NoteKind("Put transparency over white.")
REDUCED = NoteKind("Reduced {factor} times on loading, from {width}×{height} pixels.")
_CLIPPED = NoteKind("Clipped values to [0, 1].")
_SCALED = NoteKind("Scaled the range {low:.4g} to {high:.4g} to [0, 1].")
_DIVIDED = NoteKind("Divided by the largest value, {high:.4g}.")
_BIT_DEPTH = NoteKind("Values reach {high:.5g}: scaled as {bits}-bit data.")
_WINDOWED = NoteKind("Used the training window, {black} to {white} HU.")
_INVERTED = NoteKind("Inverted, because the file stores white as zero.")


def stored_picture(values: np.ndarray, *notes: Note, **known: Any) -> Scan:
    """What a decoder returns. `values` are (H, W) or (H, W, C), upright. With 2 or 4 channels the last is alpha."""
    white = int(np.iinfo(values.dtype).max) if values.dtype.kind == "u" and values.itemsize <= 2 else None
    return replace(Scan(np.atleast_3d(values), ("row", "column", "colour"), white=white, remarks=notes), **known)


def check_pixels(*sides: int, most: int = PIXELS) -> None:
    """Refuse an image by the size that it declares."""
    if math.prod(sides) > most:
        raise InputError(
            f"it is {'×'.join(map(str, sides))}, over the limit of {most / 10**6:.3g} megapixels. Shrink it."
        )
    if not math.prod(sides):
        raise InputError("it has no pixels.")


def _as_named(array: np.ndarray, pick: Picker, axes: str) -> np.ndarray:
    """One picture of an array whose axes the user has named."""
    named = named_axes(axes, array.shape, _NAMES)
    if "colour" in named and array.shape[named["colour"]] > 4:
        raise InputError(f"the axis named colour has {array.shape[named['colour']]} entries, and may have 4 at most.")
    kept = [named[name] for name in ("row", "column", "colour") if name in named]
    index: list[int | slice] = [slice(None) if axis in kept else 0 for axis in range(array.ndim)]
    stacks = [named[name] for name in ("slice", "frame") if name in named]
    for axis in stacks:
        count = array.shape[axis]
        index[axis] = pick.numbered("slice", count) if axis == stacks[0] else pick.other("frame", count)
    return array[tuple(index)].transpose([sorted(kept).index(axis) for axis in kept])


def _as_usual(array: np.ndarray, pick: Picker) -> np.ndarray:
    """One picture of an array with unnamed axes: its channels come first or last, and it may be a stack."""
    while array.ndim > 2 and len(array) == 1:
        array = array[0]
    if array.ndim == 4 or (array.ndim == 3 and array.shape[-1] > 4 and len(array) != 3):
        # A stack's slices run along the first axis, unless the first two are equal and the last is shorter.
        if array.ndim == 3 and array.shape[0] == array.shape[1] > array.shape[2]:
            array = np.moveaxis(array, -1, 0)
        check_pixels(1, len(array))
        array = array[pick.numbered("slice", len(array))]
    if array.ndim == 3 and len(array) in (1, 3) and array.shape[-1] not in (1, 3, 4):
        array = np.moveaxis(array, 0, -1)
    if array.ndim > 3 or (array.ndim == 3 and array.shape[-1] > 4):
        raise InputError(f"it has shape {array.shape}. Give one image, or a stack of them.")
    return array


def picture_in(array: np.ndarray, pick: Picker, axes: str | None = None) -> Scan:
    """Find the picture in an array."""
    if array.dtype.kind not in "biufc" or array.ndim < 2:
        raise InputError(f"it holds {array.dtype} values of shape {array.shape}, not a 2-D array of numbers.")
    array = _as_named(array, pick, axes) if axes else _as_usual(array, pick)
    check_pixels(*array.shape[:2])
    return stored_picture(np.abs(array), MAGNITUDE()) if array.dtype.kind == "c" else stored_picture(array)


def _range(values: np.ndarray) -> tuple[float, float, tuple[Note, ...]]:
    """The stored values that become black and white.

    The margins were chosen by hand: noise may take floats a quarter outside [0, 1], and other data 2% below zero.
    """
    if values.dtype == np.uint8:
        return 0, 255, ()
    low, high = float(values.min()), float(values.max())
    if not math.isfinite(high - low):
        raise InputError("it holds NaN or infinite values. Replace them with numbers.")
    if (low >= -0.25 and 1e-3 < high <= 1.25) or low == high == 0:
        return 0, 1, (_CLIPPED(),) if low < 0 or high > 1 else ()
    if low < -0.02 * abs(high):
        return low, max(high, low + 1e-30), (_SCALED(low=low, high=high),)
    if values.dtype.kind == "u" and values.itemsize == 2 and not (values % 257).any():
        return 0, 2**16 - 1, ()  # an 8-bit picture widened to 16 bits, however dark
    if not 32 <= high < 2**16:
        return 0, high, (_DIVIDED(high=high),)
    bits = next(bits for bits in (8, 10, 12, 14, 16) if high < 2**bits)
    ordinary = bits == 16 and values.dtype.kind == "u"
    return 0, 2**bits - 1, () if ordinary else (_BIT_DEPTH(high=high, bits=bits),)


def _shrink(values: np.ndarray) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Average blocks of a huge image before it becomes floats, which would take gigabytes."""
    factor = min(math.ceil(max(values.shape[:2]) / _LONGEST_KEPT), *values.shape[:2])
    if factor == 1 or values.shape[0] * values.shape[1] <= _LONGEST_KEPT**2:
        return values.astype(np.float32), ()
    height, width = (side // factor * factor for side in values.shape[:2])
    total = np.zeros((height // factor, width // factor, values.shape[2]), np.float32)
    for row, column in np.ndindex(factor, factor):
        total += values[row:height:factor, column:width:factor]
    return total / factor**2, (REDUCED(factor=factor, width=values.shape[1], height=values.shape[0]),)


def to_unit_range(stored: Scan) -> Scan:
    """A stored picture as float32 (C, H, W) in [0, 1], with C 1 or 3. Its `mask` marks the most opaque pixels."""
    values = stored.y
    has_alpha = values.shape[2] in (2, 4)
    black, white, scaled = _range(values[..., :-1] if has_alpha else values)
    if stored.units == "HU":
        (black, white), scaled = CT_WINDOW, (_WINDOWED(black=CT_WINDOW[0], white=CT_WINDOW[1]),)
    floats, shrunk = _shrink(values)
    notes = [*scaled, *shrunk]
    pixels = (((floats[..., :-1] if has_alpha else floats) - np.float32(black)) / np.float32(white - black)).clip(0, 1)
    solid = None
    if stored.inverted:
        pixels, black, white = 1 - pixels, white, black
        notes.append(_INVERTED())
    if has_alpha:
        opaque = np.iinfo(values.dtype).max if values.dtype.kind == "u" else _range(values[..., -1])[1]
        alpha = (floats[..., -1:] / np.float32(opaque)).clip(0, 1)
        if alpha.min() < 1:
            pixels = alpha * pixels + 1 - alpha
            notes.append(OVER_WHITE())
            solid = alpha[..., 0] >= alpha.max() - 0.01
    # Lossy formats store grey as colour, a level or two apart.
    if pixels.shape[2] == 3 and max(np.abs(pixels[..., c] - pixels[..., 1]).max() for c in (0, 2)) <= 2.5 / 255:
        pixels = pixels[..., 1:2]
    image = np.ascontiguousarray(pixels.transpose(2, 0, 1), np.float32)
    solid = None if solid is None or solid.all() else solid
    placement = None if shrunk else stored.placement
    scan = replace(stored, y=image, axes=IMAGE_AXES, levels=(black, white), placement=placement, mask=solid)
    return scan.with_notes(*notes)


def from_array(array: np.ndarray, axes: str | None = None) -> Scan:
    """Read an array in memory by the rules for NPY files."""
    try:
        return open_scan(lambda pick: to_unit_range(picture_in(array, pick, axes)))
    except InputError as error:
        raise InputError(f"Cannot use this image: {error}") from None
