"""A blurred or small photo. Its borders do not wrap around, so it is solved for inside a margin that does."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from scipy.fft import next_fast_len
from torch import Tensor

from ..device import get_device, to_tensor
from ..experiment import Experiment
from ..images.fit import as_image
from ..operators import Convolution, Decimation
from ..operators.base import filter_image
from ..operators.convolution import half
from ..operators.krylov import conjugate_gradients
from ..problem import operator
from ..tasks import Deblur, SuperResolution
from ..tasks.wiener import NOISE_FLOOR, photo_spectrum
from .base import Measured


def from_photo(experiment: Experiment, photo: Tensor | np.ndarray) -> Measured:
    """The photo is never resized, since that would change its blur. One that is too large is cropped."""
    task, image, notes = experiment.task, as_image(photo).to(get_device()), []
    factor = task.factor if isinstance(task, SuperResolution) else 1
    longest = task.largest_size // factor
    if max(image.shape) > longest:
        top, left = (max(0, (side - longest) // 2) for side in image.shape[1:])
        image = image[:, top : top + longest, left : left + longest]
        notes.append(
            f"Kept the central {image.shape[2]}×{image.shape[1]} pixels: results are {task.largest_size} at most."
        )
    height, width = image.shape[1:]
    reach = max(task.taps().shape) if isinstance(task, Deblur) else 6
    rows, columns = (next_fast_len(side + reach + 8, real=True) for side in (height, width))
    H = operator(experiment, (rows * factor, columns * factor), image.device)
    assert isinstance(H, Convolution | Decimation)
    top, left = (rows - height) // 2, (columns - width) // 2
    margins = (left, columns - width - left, top, rows - height - top)
    y = _complete(H, F.pad(image[None], margins), F.pad(torch.ones_like(image[None]), margins), experiment.noise)
    window = (slice(top * factor, (top + height) * factor), slice(left * factor, (left + width) * factor))
    return Measured(experiment, H, y, notes, window)


def _complete(H: Convolution | Decimation, y: Tensor, seen: Tensor, noise: float) -> Tensor:
    """`y` with its unseen margin filled by H x, for the most probable x under a photo's power spectrum."""
    blur = H.blur if isinstance(H, Decimation) else H
    prior = (noise**2 + NOISE_FLOOR**2) / photo_spectrum(H.shape)
    gain = np.abs(blur.response) ** 2 * H.rows / math.prod(H.shape)
    # With x = Q u for the Wiener filter's root Q, the system is near the identity except in the margin.
    Q, shrink = (to_tensor(half(values), y.device) for values in ((gain + prior) ** -0.5, prior / (gain + prior)))
    mean = y.sum((-2, -1), keepdim=True) / seen.sum((-2, -1), keepdim=True)

    def normal(u: Tensor) -> Tensor:
        return filter_image(H.A_adjoint(seen * H.A(filter_image(u, Q))), Q) + filter_image(u, shrink)

    b = filter_image(H.A_adjoint(seen * (y - mean)), Q)
    x = filter_image(conjugate_gradients(normal, b, torch.zeros_like(b), 150), Q) + mean
    return torch.where(seen > 0, y, H.A(x))
