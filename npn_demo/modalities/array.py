"""The y of a user's own H: its noise, its image's shape and phase, and whether that image lies in [0, 1]."""

import itertools
import math
from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..core.device import get_device, to_numpy, to_tensor
from ..core.errors import InputError
from ..operators import Operator, packing_of, set_phase, smooth_inverse, white_noise
from ..tasks import MOST_NOISE, Sensing, Task, shared_operator
from .measurement import Calibration, Measurement
from .recording import Recording, as_numbers

_LEAST_NOISE, _BLOCK = 0.002, 8


@torch.no_grad()
def of_own_operator(task: Task, H: Operator, y: Tensor, noise: float | None) -> Measurement:
    """`y` is laid out as H's values. `noise` is for H scaled to norm 1; without it, it is estimated."""
    if not y.isfinite().all():
        raise InputError("y holds NaN or infinite values.")
    notes = []
    if noise is None:
        noise = float(f"{min(max(noise_level(H, y), _LEAST_NOISE), MOST_NOISE):.2g}")
        notes.append(
            f"Estimated the noise on y at {noise * H.scale:.2g}. Fine detail can pass for noise, so give the level "
            "if you know it."
        )
    if H.is_complex:
        notes.append("The image is complex, and its magnitude is shown.")
        set_phase(H, _slow_phase(H, smooth_inverse(H, noise)(y)))
    made = Measurement.of(task, H, y, noise, notes=notes)
    return replace(made, warnings=(*H.warnings, *_range_warnings(H.visible(made.linear))))


def noise_level(H: Operator, y: Tensor) -> float:
    """What a smooth image leaves of y in its quietest tenth, over what it leaves of pure noise there."""
    fit, levels = smooth_inverse(H, 0.01), []
    for values in (y, white_noise(H, y, np.random.default_rng(0))):
        squares = H.measured(values - H.A(fit(values))).div(H.scale).square()
        is_plane = squares.ndim == 4 and min(squares.shape[-2:]) >= 2 * _BLOCK
        if is_plane:
            pooled = F.avg_pool2d(squares, _BLOCK)
        else:
            pooled = F.avg_pool1d(squares.reshape(1, -1), min(_BLOCK**2, squares.numel()))
        levels.append(pooled.flatten())
    counted = levels[1] > 0.1 * levels[1].mean()
    quiet = [np.quantile(to_numpy(level[counted]), 0.1) if counted.any() else 0.0 for level in levels]
    return math.sqrt(quiet[0] / quiet[1]) if quiet[1] else 0.01


def _slow_phase(H: Operator, linear: Tensor) -> Tensor:
    """Less this, a complex image is nearly real, as the networks expect."""
    image = to_numpy(torch.complex(linear[:, 0::2], linear[:, 1::2]))
    return to_tensor(np.exp(1j * np.angle(gaussian_filter(image, (0, 0, 3, 3)))), H.device)


def _range_warnings(image: Tensor) -> list[str]:
    peak = float(np.quantile(to_numpy(image.abs()), 0.995))
    if 0.05 < peak < 2:
        return []
    return [
        f"The image's values reach about {peak:.2g}, and the networks know images in [0, 1], so the result may be "
        f"poor. Divide y, and the truth and the noise if you gave them, by {peak:.2g}."
    ]


def calibrate(sensing: Sensing, recording: Recording, undersample: bool) -> Measurement:
    values = to_tensor(as_numbers(recording.y, "measurement"), get_device())
    H, y = _fitting(sensing, values)
    return of_own_operator(sensing.task, H, y, sensing.noise if sensing.noise_given else None)


def _fitting(sensing: Sensing, values: Tensor) -> tuple[Operator, Tensor]:
    """The H whose values have this shape: at the stated size, or else for an image 1 to 4 times as large as y."""
    planes = [side for side in values.shape if side > 4][-2:]
    shapes = [(sensing.side, sensing.side)]
    if len(planes) == 2:
        like = [(factor * planes[0], factor * planes[1]) for factor in range(1, 5) if factor * max(planes) <= 1024]
        shapes = [shape for shape in like if sensing.size in (None, max(shape))] + shapes
    faults, given = [], []
    for shape, channels in itertools.product(shapes, (3, 1) if sensing.task.photographic else (1,)):
        try:
            H = shared_operator(sensing.task, values.new_empty(channels, *shape), sensing.seed)
        except InputError as error:
            faults.append(error)
            continue
        packing = packing_of(H, H.probe())
        if not isinstance(example := packing.unpack(H.A(H.probe())), Tensor):
            raise InputError("This task's H gives a list, which no file holds. Use custom_problem.")
        given.append(tuple(example.squeeze().shape))
        for form in (values, values.movedim(-1, 0)):  # a picture's colours are often saved last
            if form.shape == given[-1]:
                return H, packing.take(form.reshape(example.shape), "The measurement")
    if not given:
        raise faults[-1]
    raise InputError(
        f"The measurement has shape {tuple(values.shape)}, but at size {sensing.side} this task's H gives "
        f"{given[-1]}. Give the image's size, and the settings that it was measured with."
    )


CALIBRATION = Calibration(calibrate, ())
