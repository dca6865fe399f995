"""A real photo as H and y. It is never resized, since that would change its blur."""

import math
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from scipy.fft import fft2, next_fast_len
from scipy.ndimage import binary_erosion
from torch import Tensor

from ...core.device import get_device, to_numpy
from ...core.notes import Note, NoteKind
from ...io.scan import Scan
from ...operators import Operator
from ...tasks import Sensing, Task, describe_photo, holes_operator, shared_operator
from ..measurement import Measurement, Window, blank_warnings
from . import completion, holes, kernel_fit
from .noise import ROUNDING, noise_to_assume

LARGEST_RESULT = 2048**2
"""In pixels."""

_WHITE = 254.5 / 255
"""What rounds to 255 counts as saturated."""
_KERNEL_ERROR = 0.006
"""No kernel of a real blur is known exactly, and its error acts like about this much noise. Chosen by hand."""
_GRAIN = 0.015
"""Noise up to this, four levels of 255, is the grain of an ordinary photo and belongs to the picture."""

_ONLY_HOLES = NoteKind("Filled only the holes. To have the other pixels denoised too, state the noise.")
_SATURATED = NoteKind("Counted {count:,} saturated pixels as unmeasured.")
_CENTRE_KEPT = NoteKind(
    "Kept the central {width}×{height} pixels, since {limit} at most. Crop the photo to choose another part."
)
_USUAL = NoteKind("Assumed the {value} {name}, as most real photos need.")


@dataclass(frozen=True, eq=False)
class _Filled:
    """The picture of an inpainting, in which the measured pixels stay the photo's own."""

    H: Operator
    y: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        return x - self.H.measured(x) + self.y

    def given(self, y: Tensor) -> "_Filled":
        return _Filled(self.H, y)


def measurement(sensing: Sensing, scan: Scan, most_pixels: int | None) -> Measurement:
    """Calibrate a photo. If its result would be over `most_pixels`, or the usual limit, its middle is kept."""
    task, image = sensing.task.for_real_data(), scan.pixels.to(get_device())
    missing = _holes(task, to_numpy(image), scan)
    (rows, columns), cropped = _within_the_limit(task, missing.seen.shape, most_pixels)
    image, seen = image[:, rows, columns], missing.seen[rows, columns]
    H, window = holes_operator(task, seen, image.device), (slice(None), slice(None))
    floor = _KERNEL_ERROR if H is None and task.enlargement == 1 else ROUNDING
    noise = noise_to_assume(sensing, to_numpy(image), seen, floor)
    notes = [*blank_warnings(image), *missing.notes, *cropped, *noise.notes, *_usual(sensing.task)]
    picture = None
    if H is not None:
        y = H.measured(image[None])
        if not sensing.noise_given and noise.level <= _GRAIN:
            picture = _Filled(H, y)
            notes.append(_ONLY_HOLES())
    else:
        saturated = _saturated(to_numpy(image), seen)
        if count := saturated.any(0).sum():
            notes.append(_SATURATED(count=count))
        H, y, window = _inside_a_margin(task, image, seen, saturated, max(noise.level, floor))
        notes += _kernel_warning(task, H, y, max(noise.found or noise.level, floor))
    return Measurement.of(
        task,
        H,
        y,
        noise.level,
        origin="photo",
        noise_found=noise.found,
        description=describe_photo(task, H, (seen.shape[0], seen.shape[1])),
        window=window,
        picture=picture,
        remarks=(*notes, *task.notes()),
    )


def _holes(task: Task, image: np.ndarray, scan: Scan) -> holes.Holes:
    if scan.mask is not None:
        return holes.from_mask(image, holes.as_mask(scan.mask, image.shape[1:]))
    everything = np.ones(image.shape[1:], bool)
    if (H := holes_operator(task, everything, torch.device("cpu"))) is None:
        return holes.Holes(everything)
    return holes.from_mask(image, to_numpy(H.reach()) > 0) if H.room else holes.from_blanks(image)


def _within_the_limit(task: Task, shape: tuple[int, ...], most_pixels: int | None) -> tuple[Window, list[Note]]:
    most = (most_pixels or LARGEST_RESULT) // task.enlargement**2
    if math.prod(shape) <= most:
        return (slice(None), slice(None)), []
    height = max(1, int(shape[0] * math.sqrt(most / math.prod(shape))))
    width = min(shape[1], most // height)
    top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
    limit = "this solver takes a quarter of a megapixel" if most_pixels else "a result may have 4 megapixels"
    note = _CENTRE_KEPT(width=width, height=height, limit=limit)
    return (slice(top, top + height), slice(left, left + width)), [note]


def _usual(task: Task) -> list[Note]:
    return [_USUAL(name=name, value=task.real_data.settings[name]) for name in sorted(task.left_open)]


def _saturated(image: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The saturated pixels of each channel. If all its white pixels stand alone, they are noise or small highlights."""
    return np.array([white & binary_erosion(white, np.ones((2, 2))).any() for white in (image >= _WHITE) & seen])


def _inside_a_margin(
    task: Task, image: Tensor, seen: np.ndarray, saturated: np.ndarray, noise: float
) -> tuple[Operator, Tensor, Window]:
    """H, y and the photo's window, with a margin that joins its borders: H wraps around, and a real photo does not."""
    factor, (height, width) = task.enlargement, seen.shape
    rows, columns = (next_fast_len(side + task.margin, real=True) for side in (height, width))
    H = shared_operator(task, image.new_empty(()).expand(1, rows * factor, columns * factor), 0)
    top, left = (rows - height) // 2, (columns - width) // 2
    margins = (left, columns - width - left, top, rows - height - top)

    def padded(plane: Tensor | np.ndarray) -> Tensor:
        return F.pad(torch.as_tensor(plane, device=image.device)[None, None], margins)

    def completed(y: Tensor, white: Tensor, inside: Tensor) -> Tensor:
        if factor > 1:  # a reduction reaches too few pixels to ring far
            if white.any():
                y = torch.where(white, completion.smoothly(H, y, inside & ~white, noise).clamp(1, 1.2), y)
            return completion.smoothly(H, y, inside, noise)
        start = task.inverse(H, noise)(completion.smoothly(H, y, inside, noise))
        return completion.with_edges(H, y, inside & ~white, white, start, noise)

    planes = [completed(padded(y), padded(white), padded(seen)) for y, white in zip(image, saturated, strict=True)]
    window = (slice(top * factor, (top + height) * factor), slice(left * factor, (left + width) * factor))
    return H, torch.cat(planes, dim=1), window


def _kernel_warning(task: Task, H: Operator, y: Tensor, noise: float) -> list[Note]:
    grey, gain = to_numpy(y[0].mean(0)), completion.power_gain(H, y)
    noise /= math.sqrt(y.shape[1])
    if task.enlargement > 1:
        warning = kernel_fit.too_sharp(grey, gain, noise)
    else:
        response = fft2(to_numpy(H.A(completion.point_like(y)))[0, 0])
        warning = kernel_fit.missing_troughs(grey, gain, noise) or kernel_fit.turned(grey, response, noise)
    return [warning] if warning else []
