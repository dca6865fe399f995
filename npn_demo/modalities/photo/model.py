"""A real photo as H and y. It is never resized, since that would change its blur.

The pixels of y that were not measured get probable values: those of a margin, masked ones and saturated ones.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from scipy.ndimage import binary_erosion
from torch import Tensor

from ...core.device import get_device, to_numpy, to_tensor
from ...core.notes import Note, NoteKind
from ...io.levels import MARGIN
from ...io.scan import Scan
from ...operators import (
    NOISE_FLOOR,
    Convolution,
    Operator,
    Stack,
    conjugate_gradients,
    filter_image,
    half,
    photo_spectrum,
    roughness,
)
from ...tasks import Sensing, Task, shared_operator
from ..measurement import Measurement, Window, blank_warnings
from . import holes
from .noise import ROUNDING, noise_to_assume, without_lone_pixels

LARGEST_RESULT = 2048**2
"""In pixels."""

_WHITE = 254.5 / 255
"""What rounds to 255 counts as saturated."""
_KERNEL_ERROR = 0.006
"""No kernel of a real blur is known exactly, and its error acts like about this much noise. Chosen by hand."""
_GRAIN = 0.015
"""Noise up to this, four levels of 255, is the grain of an ordinary photo and belongs to the picture."""

_ONLY_HOLES = NoteKind("Filled only the holes. To have the other pixels denoised too, state the noise.")
_KEEPS_ALPHA = NoteKind("The photo's transparent parts stay transparent.")
_LONE = NoteKind(
    "Lone pixels that are far brighter than the rest were kept as they were measured: {count:,} in all. No blur leaves "
    "such points, so they may be hot pixels. To have them filled in, give a mask that is black there.",
    "warning",
)
_SATURATED = NoteKind("Counted {count:,} saturated pixels as unmeasured.")
_CENTRE_KEPT = NoteKind(
    "Kept the central {width}×{height} pixels, since {limit} at most. Crop the photo to choose another part."
)
_USUAL = NoteKind("Assumed the {value} {name}, as most real photos need.")

_SLOPE_PENALTY, _SIGN_PENALTY = 0.15, 0.01
"""ADMM's weights on the copies of ∇x and of x, against that on the copy of Hx. Chosen by hand."""


@dataclass(frozen=True, eq=False)
class _WithMeasured:
    """The picture of x, with the measured values that the solver is not to change."""

    H: Operator
    y: Tensor | None
    """Set for an inpainting in which all the measured pixels stay the photo's own."""
    lone: Tensor | None
    """What was taken off y at its lone bright pixels, on x's grid."""

    def __call__(self, x: Tensor) -> Tensor:
        x = x if self.y is None else x - self.H.measured(x) + self.y
        return x if self.lone is None else x + self.lone

    def given(self, y: Tensor) -> "_WithMeasured":
        return self if self.y is None else replace(self, y=y)


def measurement(sensing: Sensing, scan: Scan, most_pixels: int | None) -> Measurement:
    """Calibrate a photo. If its result would be over `most_pixels`, or the usual limit, its middle is kept."""
    task, image = sensing.task.for_real_data(), scan.pixels.to(get_device())
    missing = _holes(task, scan)
    part, cropped = _within_the_limit(task, missing.seen.shape, most_pixels)
    image, seen, alpha = image[:, part[0], part[1]], missing.seen[part], None
    usual = [_USUAL(name=name, value=task.real_data.settings[name]) for name in sorted(sensing.task.left_open)]
    notes = [*blank_warnings(image), *missing.notes, *cropped, *usual, *task.notes()]
    if scan.alpha is not None:
        alpha = _alpha(scan.alpha[part], seen, task.enlargement, image.device)
        # The colour under a clear pixel is whatever the editor left there.
        seen = visible if (visible := seen & (scan.alpha[part] > 0)).any() else seen
        notes += [] if alpha is None else [_KEEPS_ALPHA()]
    H, window = task.holes_operator(seen, image.device), (slice(None), slice(None))
    is_blurred = H is None and task.enlargement == 1
    floor = _KERNEL_ERROR if is_blurred else ROUNDING
    lone = _lone(image, seen, is_blurred)
    if lone is not None:
        image = image - lone
        notes += [_LONE(count=int(lone.any(0).sum()))] if is_blurred else []
    noise = noise_to_assume(sensing, to_numpy(image), seen, floor)
    notes += noise.notes
    only_holes = H is not None and not sensing.noise_given and noise.level <= _GRAIN
    if H is not None:
        y = H.measured(image[None])
        notes += [_ONLY_HOLES()] if only_holes else []
    else:
        saturated = _saturated(to_numpy(image), seen)
        if count := saturated.any(0).sum():
            notes.append(_SATURATED(count=count))
        H, y, window = _inside_a_margin(task, image, seen, saturated, max(noise.level, floor))
        grey_noise = max(noise.found or noise.level, floor) / math.sqrt(len(image))
        fitted, remarks = task.fitted_to(to_numpy(y[0].mean(0)), _power_gain(H, y), grey_noise)
        notes += remarks
        if fitted is not task:
            H, y, window = _inside_a_margin(task := fitted, image, seen, saturated, max(noise.level, floor))
    if lone is not None:
        larger = F.interpolate(lone[None], scale_factor=task.enlargement)
        lone = larger.new_zeros(1, len(image), *H.shape)
        lone[..., window[0], window[1]] = larger
    return Measurement.of(
        task,
        H,
        y,
        noise.level,
        origin="photo",
        noise_found=noise.found,
        prior_factor=noise.real_share if is_blurred else 1.0,
        description=task.describe_photo(H, (seen.shape[0], seen.shape[1])),
        window=window,
        picture=_WithMeasured(H, y if only_holes else None, lone) if only_holes or lone is not None else None,
        alpha=alpha,
        remarks=tuple(notes),
    )


def _holes(task: Task, scan: Scan) -> holes.Holes:
    if scan.mask is not None:
        return holes.from_mask(scan.y, holes.as_mask(scan.mask, scan.y.shape[1:]))
    everything = np.ones(scan.y.shape[1:], bool)
    if (H := task.holes_operator(everything, torch.device("cpu"))) is None:
        return holes.Holes(everything)
    return holes.from_mask(scan.y, to_numpy(H.reach()) > 0) if H.room else holes.unmasked(scan.y, scan.alpha)


def _alpha(alpha: np.ndarray, seen: np.ndarray, factor: int, device: torch.device) -> Tensor | None:
    """The result's opacity. Holes become opaque, but a mask that strays over a cut-out's ground leaves that clear."""
    ground = holes.ground(alpha < alpha.max() - 0.01)
    stays = seen | ground if (seen & ground).sum() > ground.sum() / 2 else seen
    alpha = np.where(stays, alpha, alpha.max())
    if alpha.min() > 0.99:
        return None
    return F.interpolate(to_tensor(alpha[None, None], device), scale_factor=factor, mode="bicubic")[0].clamp(0, 1)


def _lone(image: Tensor, seen: np.ndarray, is_blurred: bool) -> Tensor | None:
    """How far the lone bright pixels stand out, where the solver cannot take them: in a blur, or beyond its range."""
    values = to_numpy(image)
    excess = (values - np.moveaxis(without_lone_pixels(np.moveaxis(values, 0, -1)), -1, 0)) * seen
    excess = excess if is_blurred else excess * (values > 1 + MARGIN)
    return to_tensor(excess, image.device) if excess.any() else None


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


def _saturated(image: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The saturated pixels of each channel. If all its white pixels stand alone, they are noise or small highlights.

    A photo with any value above white was not clipped there, and so has none.
    """
    whites = (image >= _WHITE) & seen & ((image * seen).max() <= 1 + 1e-6)
    return np.array([white & binary_erosion(white, np.ones((2, 2))).any() for white in whites])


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
                y = torch.where(white, _filled_smoothly(H, y, inside & ~white, noise).clamp(1, 1.2), y)
            return _filled_smoothly(H, y, inside, noise)
        start = task.inverse(H, noise)(_filled_smoothly(H, y, inside, noise))
        return _filled_with_edges(H, y, inside & ~white, white, start, noise)

    planes = [completed(padded(y), padded(white), padded(seen)) for y, white in zip(image, saturated, strict=True)]
    window = (slice(top * factor, (top + height) * factor), slice(left * factor, (left + width) * factor))
    return H, torch.cat(planes, dim=1), window


def _power_gain(H: Operator, y: Tensor) -> np.ndarray:
    """The share of the scene's power that reaches each frequency of y. HHᵀ is a circular filter."""
    impulse = torch.zeros_like(y[:1, :1])
    impulse[..., 0, 0] = 1
    gain = np.abs(np.fft.fft2(to_numpy(H.A(H.A_adjoint(impulse)))[0, 0].astype(float)))
    return gain / gain[0, 0]


def _filled_smoothly(H: Operator, y: Tensor, seen: Tensor, noise: float) -> Tensor:
    """The mean of y given its `seen` pixels, if x has a photo's power spectrum."""
    gain = _power_gain(H, y)
    precision = to_tensor(1 / (half(gain * photo_spectrum(gain.shape)) + noise**2 + NOISE_FLOOR**2), y.device)
    mean = (seen * y).sum((-2, -1), keepdim=True) / seen.sum((-2, -1), keepdim=True).clamp_min(1)
    hidden = ~seen
    b = -(hidden * filter_image(seen * (y - mean), precision))
    fill = conjugate_gradients(lambda v: hidden * filter_image(v, precision), b, torch.zeros_like(b), 100)
    return torch.where(seen, y, fill + mean)


def _filled_with_edges(H: Operator, y: Tensor, seen: Tensor, saturated: Tensor, x: Tensor, noise: float) -> Tensor:
    """Complete y from an estimate of the scene, and take out any light that is brighter than white.

    The scene is the x ≥ 0 of least total variation that fits the `seen` pixels, found by ADMM from the given `x`. A
    `saturated` pixel tells only that Hx ≥ 1 there. Jumps above 1 cost less and less, so a lamp may be small and very
    bright. The light that it has beyond white is then taken out of y, since no network has seen such values.
    """
    has_lights = bool(saturated.any())
    steps, threshold = (350, 1.0) if has_lights else (50, 0.1)
    penalty = 110 * (noise**2 + NOISE_FLOOR**2) / threshold
    slopes = Convolution(np.fft.ifftshift(roughness(H)) ** 0.5, H.device)
    stack, rho = Stack(H, slopes, (_SLOPE_PENALTY,)), y.new_tensor(_SIGN_PENALTY)
    darkest = min(0.0, y.min().item() + 4 * noise)  # signed data, such as a phase, goes lower than noise would
    x, target = x.clamp(darkest, 1), torch.where(seen, y, 1)
    data_dual, slope_dual, sign_dual = torch.zeros_like(y), torch.zeros_like(_gradient(x)), torch.zeros_like(x)
    for _ in range(steps):
        v, w, z = H.A(x) + data_dual, _gradient(x) + slope_dual, x + sign_dual
        data_dual = (seen | (saturated & (v < 1))) * (v - target) / (1 + penalty)
        jump = w.square().sum(0).sqrt_().clamp_min_(1e-9)
        slope_dual = w * (threshold / (jump * (jump - 0.3).clamp_min_(1))).clamp_max_(1)
        sign_dual = (z - darkest).clamp_max(0)
        b = H.A_adjoint(v - 2 * data_dual) + _SLOPE_PENALTY * _gradient_adjoint(w - 2 * slope_dual)
        x = stack.solve(b + rho * (z - 2 * sign_dual), rho, x, 10)
    completed = torch.where(seen, y, H.A(x))
    return completed - H.A((x - 1).clamp_min(0)) if has_lights else completed


def _gradient(x: Tensor) -> Tensor:
    return torch.stack([x.roll(-1, axis) - x for axis in (-2, -1)])


def _gradient_adjoint(w: Tensor) -> Tensor:
    return w[0].roll(1, -2) + w[1].roll(1, -1) - w[0] - w[1]
