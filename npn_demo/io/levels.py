"""From stored numbers to a float image. Every picture format ends here, so all of them agree.

A test image is clipped to [0, 1] by `to_unit_range`. A measured one goes through `to_unclipped`, which loses no value.
"""

import math
from collections.abc import Callable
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
_NAMES = Vocabulary(("row", "column"), ("slice", "frame", "echo", "channel", "colour"))
_LONGEST_KEPT = 4096
"""A colour image of this side takes 200 MB as floats."""
MARGIN = 0.25
"""How far outside [0, 1] values may lie, as noise takes them, and keep their scale. Chosen by hand."""
_FAINT = 0.05
"""Values that span less of [0, 1] would pass for noise, and are stretched. Chosen by hand."""
_HEADROOM = 1.02
"""Keeps a stretched image's largest value under white, where it would count as saturated."""
_LOSSY_GREY = 2.5 / 255
"""Lossy formats store grey as colour, a level or two apart."""
_KSPACE_PEAK = 0.5
"""The least peakedness of k-space. On 16 real scans that was 0.69 or more, and 0.23 or less for their images."""
_MORE_PEAKED = 1.3
"""The factor by which k-space is at least more peaked than its image. Chosen by hand."""

MAGNITUDE = NoteKind("Took the magnitude of complex values.")
_OVER_WHITE = NoteKind("Put transparency over white.")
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
    stacks = {name: axis for name, axis in named.items() if axis not in kept}
    for axis, taken in zip(stacks.values(), pick.among([(n, array.shape[a]) for n, a in stacks.items()]), strict=True):
        index[axis] = taken
    return array[tuple(index)].transpose([sorted(kept).index(axis) for axis in kept])


def _as_usual(array: np.ndarray, pick: Picker) -> np.ndarray:
    """One picture of an array with unnamed axes: its channels come first or last, and it may be a stack."""
    while array.ndim > 2 and len(array) == 1:
        array = array[0]
    if array.ndim > 2:
        if array.ndim > 5 or (array.ndim > 3 and 4 < array.shape[-1] < min(array.shape[:2])):
            raise InputError(f"it has shape {array.shape}. Give one image or a stack of them, or name its axes.")
        has_colours = array.shape[-1] <= 4 or array.shape[-3] in (1, 3)
        # A stack's slices run along the axis before the picture's, unless its first two are equal and the last shorter.
        if array.ndim == 3 and not has_colours and array.shape[0] == array.shape[1] > array.shape[2]:
            array = np.moveaxis(array, -1, 0)
        check_pixels(*(stack := array.shape[: -2 - has_colours]))
        names = ["slice" if axis == len(stack) - 1 else "frame" for axis in range(len(stack))]
        array = array[tuple(pick.among([*zip(names, stack, strict=True)]))]
    if array.ndim == 3 and len(array) in (1, 3) and array.shape[-1] not in (1, 3, 4):
        array = np.moveaxis(array, 0, -1)
    return array


def picture_in(array: np.ndarray, pick: Picker, axes: str | None = None) -> Scan:
    """Find the picture in an array."""
    if array.dtype.kind not in "biufc" or array.ndim < 2:
        raise InputError(f"it holds {array.dtype} values of shape {array.shape}, not a 2-D array of numbers.")
    array = _as_named(array, pick, axes) if axes else _as_usual(array, pick)
    check_pixels(*array.shape[:2])
    if array.dtype.kind != "c":
        return stored_picture(array)
    magnitude = np.abs(array)
    if is_kspace(magnitude, lambda: np.abs(np.fft.fft2(array, axes=(0, 1))), _KSPACE_PEAK):
        raise InputError(
            "it holds k-space, not an image. Give it as a measurement, with --measurement or Source(measurement=…). "
            "If it is an image, save its magnitude."
        )
    return stored_picture(magnitude, MAGNITUDE())


def is_kspace(magnitude: np.ndarray, of_transform: Callable[[], np.ndarray], least_peak: float) -> bool:
    """Whether an array is as peaked as k-space is, and clearly more so than its Fourier transform."""
    peak = _peakedness(magnitude)
    return peak > least_peak and peak > _MORE_PEAKED * _peakedness(of_transform())


def _peakedness(magnitude: np.ndarray) -> float:
    """The share of the energy that lies in the strongest hundredth of the values."""
    energy = np.sort(magnitude, axis=None).astype(float) ** 2
    return float(energy[-len(energy) // 100 :].sum() / max(energy.sum(), 1e-300))


def _range(values: np.ndarray) -> tuple[float, float, tuple[Note, ...]]:
    """The stored values that become black and white. Noise may reach 2% below zero, a share chosen by hand."""
    if values.dtype == np.uint8:
        return 0, 255, ()
    low, high = float(values.min()), float(values.max())
    if not math.isfinite(high - low):
        raise InputError("it holds NaN or infinite values. Replace them with numbers.")
    if (low >= -MARGIN and 1e-3 < high <= 1 + MARGIN) or low == high == 0:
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


def colours_of(stored: Scan) -> np.ndarray:
    """A stored picture's values without their alpha."""
    return stored.y[..., :-1] if stored.y.shape[2] in (2, 4) else stored.y


def _usual_range(stored: Scan, values: np.ndarray) -> tuple[float, float, tuple[Note, ...]]:
    found = _range(values)
    return (*CT_WINDOW, (_WINDOWED(black=CT_WINDOW[0], white=CT_WINDOW[1]),)) if stored.units == "HU" else found


def _range_that_holds(stored: Scan, values: np.ndarray) -> tuple[float, float, tuple[Note, ...]]:
    """The usual range if the networks can work in it, and else one that is fitted to the values."""
    black, white, notes = _usual_range(stored, values)
    low, high, span = float(values.min()), float(values.max()), white - black
    if stored.units == "HU":
        if black - MARGIN * span <= low and high <= white + MARGIN * span:
            return black, white, ()
        black, high = min(low, black), max(high, white)
    elif (black, white) == (0, 1):
        # A dark 8-bit photo that was divided by 255 keeps its scale.
        if max(high, -low) >= _FAINT or np.allclose(255.0 * values, np.rint(255.0 * values), atol=1e-4):
            return 0, 1, ()
        black = min(low, 0)
    elif values.dtype != np.uint8 and 0 < high - low < _FAINT * span:
        black = low
    elif not any(note.kind in (_SCALED, _DIVIDED) for note in notes):
        return black, white, notes
    white = black + _HEADROOM * ((high - black) or abs(high))
    return black, white, (_SCALED(low=black, high=white),)


def _scaled(stored: Scan, black: float, white: float, notes: tuple[Note, ...]) -> Scan:
    """A stored picture as float32 (C, H, W), with `black` at 0 and `white` at 1, and with its alpha apart."""
    values, alpha = stored.y, None
    floats, shrunk = _shrink(values)
    if values.shape[2] in (2, 4):
        opaque = np.iinfo(values.dtype).max if values.dtype.kind == "u" else _range(values[..., -1])[1]
        floats, alpha = floats[..., :-1], (floats[..., -1] / np.float32(opaque)).clip(0, 1)
    pixels = np.moveaxis((floats - np.float32(black)) / np.float32(white - black), -1, 0)
    placement = stored.placement
    if shrunk and placement:
        placement = placement.enlarged(1 / shrunk[0].figures["factor"])
    if stored.inverted:
        pixels, black, white, notes = 1 - pixels, white, black, (*notes, _INVERTED())
    return replace(
        stored,
        y=pixels,
        axes=IMAGE_AXES,
        levels=(black, white),
        placement=placement,
        alpha=None if alpha is None or alpha.min() == 1 else alpha,
    ).with_notes(*notes, *shrunk)


def _grey_if_within(pixels: np.ndarray, gap: float) -> np.ndarray:
    is_grey = len(pixels) == 3 and max(np.abs(pixels[c] - pixels[1]).max() for c in (0, 2)) <= gap
    return np.ascontiguousarray(pixels[1:2] if is_grey else pixels, np.float32)


def to_unit_range(stored: Scan) -> Scan:
    """A stored picture as an opaque test image: float32 (C, H, W) in [0, 1], with C 1 or 3."""
    scan = _scaled(stored, *_usual_range(stored, colours_of(stored)))
    pixels = scan.y.clip(0, 1)
    if scan.alpha is not None:
        pixels, scan = scan.alpha * pixels + 1 - scan.alpha, scan.with_notes(_OVER_WHITE())
    return replace(scan, y=_grey_if_within(pixels, _LOSSY_GREY), alpha=None)


def to_unclipped(stored: Scan, scene: np.ndarray | None = None) -> Scan:
    """A stored picture as a measurement: float32 (C, H, W) in about [0, 1], from which `levels` lead back.

    `scene` are the stored values that set the scale. By default all do.
    """
    scan = _scaled(stored, *_range_that_holds(stored, colours_of(stored) if scene is None else scene))
    return replace(scan, y=_grey_if_within(scan.y, _LOSSY_GREY if stored.y.dtype == np.uint8 else 0))


def from_array(array: np.ndarray, axes: str | None = None, convert: Callable[[Scan], Scan] = to_unit_range) -> Scan:
    """Read an array in memory by the rules for NPY files."""
    try:
        return open_scan(lambda pick: convert(picture_in(array, pick, axes)))
    except InputError as error:
        raise InputError(f"Cannot use this image: {error}") from None
