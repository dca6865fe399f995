"""A real photo as H and y. It is never resized, since that would change its blur."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from scipy.fft import fft2, next_fast_len
from scipy.ndimage import binary_erosion
from torch import Tensor

from ....core.device import get_device, to_numpy
from ....images.fit import as_image
from ....operators import Operator
from ....tasks import Task
from ...experiment import Experiment
from ...problem import operator
from ..base import Measured, Recording, Window
from . import completion, holes, kernel_fit
from .noise import ROUNDING, settled

LARGEST_RESULT = 2048**2
"""In pixels."""

_UNTILED_SOLVERS = ("dip", "dps")
"""These keep a whole network's features for its gradient, so tiles would save them nothing."""
_WHITE = 254.5 / 255
_KERNEL_ERROR = 0.006
"""No kernel of a real blur is known exactly, and its error acts like about this much noise."""


def measure(experiment: Experiment, recording: Recording, undersample: bool) -> Measured:
    task, image = experiment.task, as_image(recording.y).to(get_device())
    missing = _holes(task, to_numpy(image), recording)
    (rows, columns), cropped = _within_the_limit(experiment, missing.seen.shape)
    image, seen = image[:, rows, columns], missing.seen[rows, columns]
    H = task.with_holes(seen, image.device)
    floor = _KERNEL_ERROR if H is None and task.enlargement == 1 else ROUNDING
    noise = settled(experiment, to_numpy(image), seen, floor)
    notes, warnings = [*missing.notes, *cropped, *noise.notes, *_unusual(task)], [*missing.warnings, *noise.warnings]
    if H is not None:
        return Measured(noise.experiment, H, H.measured(image[None]), notes, warnings=warnings, noise_found=noise.found)
    saturated = _saturated(to_numpy(image), seen)
    if count := saturated.any(0).sum():
        notes.append(f"Counted {count:,} saturated pixels as unmeasured.")
    H, y, window = _inside_a_margin(experiment, image, seen, saturated, max(noise.experiment.noise, floor))
    warnings += _kernel_warning(task, H, y, max(noise.found or noise.experiment.noise, floor))
    return Measured(noise.experiment, H, y, notes, window, warnings, noise_found=noise.found)


def _holes(task: Task, image: np.ndarray, recording: Recording) -> holes.Holes:
    if recording.mask is not None:
        return holes.from_mask(image, holes.as_mask(recording.mask, image.shape[1:]))
    everything = np.ones(image.shape[1:], bool)
    if (H := task.with_holes(everything, torch.device("cpu"))) is None:
        return holes.Holes(everything)
    return holes.from_mask(image, to_numpy(H.reach()) > 0) if H.room else holes.from_blanks(image)


def _within_the_limit(experiment: Experiment, shape: tuple[int, ...]) -> tuple[Window, list[str]]:
    untiled = experiment.solver in _UNTILED_SOLVERS
    most = (experiment.task.largest_size**2 if untiled else LARGEST_RESULT) // experiment.task.enlargement**2
    if math.prod(shape) <= most:
        return (slice(None), slice(None)), []
    height = max(1, int(shape[0] * math.sqrt(most / math.prod(shape))))
    width = min(shape[1], most // height)
    top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
    limit = "this solver takes a quarter of a megapixel" if untiled else "a result may have 4 megapixels"
    note = f"Kept the central {width}×{height} pixels, since {limit} at most. Crop the photo to choose another part."
    return (slice(top, top + height), slice(left, left + width)), [note]


def _unusual(task: Task) -> list[str]:
    """Notes on defaults that suit simulations better than real photos."""
    return [
        f"Assumed the {getattr(task, name)} {name}. Most real photos need {name}={usual!r}."
        for name, usual in task.for_real.items()
        if name not in task.model_fields_set
    ]


def _saturated(image: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A channel whose white pixels all stand alone has only noise, or highlights that just reach white."""
    return np.array([white & binary_erosion(white, np.ones((2, 2))).any() for white in (image >= _WHITE) & seen])


def _inside_a_margin(
    experiment: Experiment, image: Tensor, seen: np.ndarray, saturated: np.ndarray, noise: float
) -> tuple[Operator, Tensor, Window]:
    """H wraps around and a real photo does not, so the scene is solved for with a margin that joins its borders."""
    task, factor, (height, width) = experiment.task, experiment.task.enlargement, seen.shape
    rows, columns = (next_fast_len(side + task.margin, real=True) for side in (height, width))
    H = operator(experiment, (rows * factor, columns * factor), image.device)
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


def _kernel_warning(task: Task, H: Operator, y: Tensor, noise: float) -> list[str]:
    grey, gain = to_numpy(y[0].mean(0)), completion.power_gain(H, y)
    noise /= math.sqrt(y.shape[1])
    if task.enlargement > 1:
        warning = kernel_fit.too_sharp(grey, gain, noise)
    else:
        response = fft2(to_numpy(H.A(completion.point_like(y)))[0, 0])
        warning = kernel_fit.missing_troughs(grey, gain, noise) or kernel_fit.turned(grey, response, noise)
    return [warning] if warning else []
