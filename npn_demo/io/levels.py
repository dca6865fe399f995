"""From stored numbers to a float image in [0, 1]. Every format ends here, so all of them agree."""

import math
import re
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..core.errors import InputError
from ..core.limits import PIXELS
from .axis_names import PICTURE, named_axes
from .placement import Placement

CT_WINDOW = (-1000, 1000)
"""In Hounsfield units, as in training."""
OVER_WHITE = "Put transparency over white."
_LONGEST_KEPT = 4096


@dataclass(frozen=True)
class Decoded:
    values: np.ndarray
    """(H, W) or (H, W, channels), upright. With 2 or 4 channels the last is alpha."""
    notes: tuple[str, ...] = ()
    inverted: bool = False
    """Whether the file stores white as its lowest value."""
    is_hounsfield: bool = False
    placement: Placement | None = None


@dataclass(frozen=True)
class Loaded:
    pixels: Tensor
    """float32, (C, H, W), in [0, 1]; C is 1 or 3."""
    notes: tuple[str, ...] = ()
    """Each choice that the reader made."""
    levels: tuple[float, float] = (0.0, 1.0)
    """The stored values that became 0 and 1."""
    placement: Placement | None = None
    opaque: np.ndarray | None = None
    """bool (H, W), if some pixels are more transparent than the rest."""
    warnings: tuple[str, ...] = ()

    @property
    def slices(self) -> int:
        """How many slices, pages or frames the file offers, as `pick_slice` noted."""
        taken = (re.fullmatch(r"Took (?:slice|page|frame) \d+ of (\d+)\.", note) for note in self.notes)
        return next((int(match[1]) for match in taken if match), 1)


def check_pixels(*sides: int, most: int = PIXELS) -> None:
    """Refuse an image by the size that it declares."""
    if math.prod(sides) > most:
        raise InputError(
            f"it is {'×'.join(map(str, sides))}, over the limit of {most / 10**6:.3g} megapixels. Shrink it."
        )
    if not math.prod(sides):
        raise InputError("it has no pixels.")


def pick_slice(count: int, wanted: int | None, word: str = "slice", middle: bool = True) -> tuple[int, tuple[str, ...]]:
    """The index to take, and a note. `wanted` counts from 1, as the note does."""
    if wanted is not None and not 1 <= wanted <= count:
        raise InputError(f"it has no {word} {wanted}. Choose from 1 to {count}.")
    index = wanted - 1 if wanted else count // 2 if middle else 0
    return index, (f"Took {word} {index + 1} of {count}.",) if count > 1 else ()


def _as_named(array: np.ndarray, wanted: int | None, axes: str) -> tuple[np.ndarray, tuple[str, ...]]:
    named = named_axes(axes, array.shape, PICTURE)
    if "colour" in named and array.shape[named["colour"]] > 4:
        raise InputError(f"the axis named colour has {array.shape[named['colour']]} entries, and may have 4 at most.")
    stack = next((name for name in ("slice", "frame") if name in named), None)
    number, notes = pick_slice(array.shape[named[stack]] if stack else 1, wanted)
    kept = [named[name] for name in ("row", "column", "colour") if name in named]
    index = [slice(None) if axis in kept else number * (axis == named.get(stack or "")) for axis in range(array.ndim)]
    return array[tuple(index)].transpose([sorted(kept).index(axis) for axis in kept]), notes


def _as_usual(array: np.ndarray, wanted: int | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Channels first or last, or one slice of a stack."""
    while array.ndim > 2 and len(array) == 1:
        array = array[0]
    notes: tuple[str, ...] = ()
    if array.ndim == 4 or (array.ndim == 3 and array.shape[-1] > 4 and len(array) != 3):
        # A stack's slices run along the first axis, unless the first two are equal and the last is shorter.
        if array.ndim == 3 and array.shape[0] == array.shape[1] > array.shape[2]:
            array = np.moveaxis(array, -1, 0)
        check_pixels(1, len(array))
        index, notes = pick_slice(len(array), wanted)
        array = array[index]
    else:
        pick_slice(1, wanted)
    if array.ndim == 3 and len(array) in (1, 3) and array.shape[-1] not in (1, 3, 4):
        array = np.moveaxis(array, 0, -1)
    if array.ndim > 3 or (array.ndim == 3 and array.shape[-1] > 4):
        raise InputError(f"it has shape {array.shape}. Give one image, or a stack of them.")
    return array, notes


def arrange(array: np.ndarray, wanted: int | None = None, axes: str | None = None) -> Decoded:
    """Find the picture in an array."""
    if array.dtype.kind not in "biufc" or array.ndim < 2:
        raise InputError(f"it holds {array.dtype} values of shape {array.shape}, not a 2-D array of numbers.")
    array, notes = _as_named(array, wanted, axes) if axes else _as_usual(array, wanted)
    check_pixels(*array.shape[:2])
    if array.dtype.kind == "c":
        return Decoded(np.abs(array), (*notes, "Took the magnitude of complex values."))
    return Decoded(array, notes)


def _range(values: np.ndarray) -> tuple[float, float, tuple[str, ...]]:
    """The stored values that become black and white."""
    if values.dtype == np.uint8:
        return 0, 255, ()
    low, high = float(values.min()), float(values.max())
    if not math.isfinite(high - low):
        raise InputError("it holds NaN or infinite values. Replace them with numbers.")
    if (low >= -0.25 and 1e-3 < high <= 1.25) or low == high == 0:
        return 0, 1, ("Clipped values to [0, 1].",) if low < 0 or high > 1 else ()
    if low < -0.02 * abs(high):
        return low, max(high, low + 1e-30), (f"Scaled the range {low:.4g} to {high:.4g} to [0, 1].",)
    if values.dtype.kind == "u" and values.itemsize == 2 and not (values % 257).any():
        return 0, 2**16 - 1, ()  # an 8-bit picture widened to 16 bits, however dark
    if not 32 <= high < 2**16:
        return 0, high, (f"Divided by the largest value, {high:.4g}.",)
    bits = next(bits for bits in (8, 10, 12, 14, 16) if high < 2**bits)
    ordinary = bits == 16 and values.dtype.kind == "u"
    return 0, 2**bits - 1, () if ordinary else (f"Values reach {high:.5g}: scaled as {bits}-bit data.",)


def _shrink(values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Average blocks of a huge image before it becomes floats, which would take gigabytes."""
    factor = min(math.ceil(max(values.shape[:2]) / _LONGEST_KEPT), *values.shape[:2])
    if factor == 1 or values.shape[0] * values.shape[1] <= _LONGEST_KEPT**2:
        return values.astype(np.float32), ()
    height, width = (side // factor * factor for side in values.shape[:2])
    total = np.zeros((height // factor, width // factor, values.shape[2]), np.float32)
    for row, column in np.ndindex(factor, factor):
        total += values[row:height:factor, column:width:factor]
    return total / factor**2, (f"Reduced {factor} times on loading.",)


def to_loaded(decoded: Decoded) -> Loaded:
    values = np.atleast_3d(decoded.values)
    has_alpha = values.shape[2] in (2, 4)
    black, white, scaled = _range(values[..., :-1] if has_alpha else values)
    if decoded.is_hounsfield:
        (black, white), scaled = CT_WINDOW, ("Used the training window, {} to {} HU.".format(*CT_WINDOW),)
    floats, shrunk = _shrink(values)
    notes = [*decoded.notes, *scaled, *shrunk]
    pixels = (((floats[..., :-1] if has_alpha else floats) - np.float32(black)) / np.float32(white - black)).clip(0, 1)
    solid = None
    if decoded.inverted:
        pixels, black, white = 1 - pixels, white, black
        notes.append("Inverted, because the file stores white as zero.")
    if has_alpha:
        opaque = np.iinfo(values.dtype).max if values.dtype.kind == "u" else _range(values[..., -1])[1]
        alpha = (floats[..., -1:] / np.float32(opaque)).clip(0, 1)
        if alpha.min() < 1:
            pixels = alpha * pixels + 1 - alpha
            notes.append(OVER_WHITE)
            solid = alpha[..., 0] >= alpha.max() - 0.01
    # Lossy formats store grey as colour, a level or two apart.
    if pixels.shape[2] == 3 and max(np.abs(pixels[..., c] - pixels[..., 1]).max() for c in (0, 2)) <= 2.5 / 255:
        pixels = pixels[..., 1:2]
    image = torch.from_numpy(np.ascontiguousarray(pixels.transpose(2, 0, 1), np.float32))
    solid = None if solid is None or solid.all() else solid
    return Loaded(image, tuple(notes), (black, white), None if shrunk else decoded.placement, solid)


def from_array(array: np.ndarray) -> Loaded:
    try:
        return to_loaded(arrange(array))
    except InputError as error:
        raise InputError(f"Cannot use this image: {error}") from None
