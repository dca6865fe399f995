"""What y shows of a user's own physics: its noise, the image's brightness, and whether the image has a phase.

Each function takes a batch, and judges each image by its own y alone. Its answer is (B, 1, 1, 1).
"""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import normal_like, to_numpy
from ..operators import Operator, PhysicsAdapter, conjugate_gradients, dot, tikhonov_inverse, to_complex

# These were chosen by hand.
USUAL_PEAKS = (0.05, 2.0)
"""An image whose brightest parts lie between these counts as being in [0, 1]."""
_BLOCK = 8
"""The side of the patches whose residuals are compared."""
_FAINTEST_PHASE = 0.01
"""An imaginary part that explains less than this share of ‖y‖ is neglected."""
_BEYOND_NOISE, _ROUGHER = 1.5, 5.0
"""The factors by which a complex image must beat a real one: in its fit, against noise alone; or in smoothness."""


def _unit_noise(H: Operator, y: Tensor) -> Tensor:
    """The same draw for each image, so that no answer depends on the place in a batch."""
    return H.scale * H.measured(normal_like(y[:1], np.random.default_rng(0)).expand_as(y))


def noise_levels(H: Operator, y: Tensor) -> Tensor:
    """Estimate the noise: the residual of a smooth fit to y, over that of a fit to unit noise.

    Both are taken in the quietest tenth of the patches, where the residual holds least of the image.
    """
    fit, patches = tikhonov_inverse(H, 0.01), []
    for values in (y, _unit_noise(H, y)):
        squares = H.measured(values - H.A(fit(values))).div(H.scale).square()
        if squares.ndim == 4 and min(squares.shape[-2:]) >= 2 * _BLOCK:
            pooled = F.avg_pool2d(squares, _BLOCK)
        else:
            pooled = F.avg_pool1d(squares.flatten(1), min(_BLOCK**2, squares[0].numel()))
        patches.append(to_numpy(pooled.flatten(1)))
    levels = []
    for found, unit in zip(*patches, strict=True):
        counted = unit > 0.1 * unit.mean()
        quiet = [np.quantile(each[counted], 0.1) if counted.any() else 0.0 for each in (found, unit)]
        levels.append(math.sqrt(quiet[0] / quiet[1]) if quiet[1] else 0.01)
    return y.new_tensor(levels).reshape(-1, 1, 1, 1)


def peaks(image: Tensor) -> Tensor:
    """The size of the brightest parts of each image: its 99.5th percentile."""
    values = image.abs().flatten(1)
    return values.topk(values.shape[1] // 200 + 1).values[:, -1].reshape(-1, 1, 1, 1)


def with_smooth_phase(H: PhysicsAdapter, y: Tensor, noise: float | Tensor) -> PhysicsAdapter:
    """A complex H that holds the smooth part of the image's phase. Its x is nearly real, as the networks expect."""
    rows, columns = (2 * torch.pi * torch.fft.fftfreq(side, device=y.device) for side in H.shape)
    blur = torch.exp(-0.5 * H.phase_blur**2 * (rows[:, None] ** 2 + columns**2))
    smooth = torch.fft.ifft2(torch.fft.fft2(to_complex(H.linear_estimate(y, noise))) * blur)
    return H.turned(torch.where(smooth == 0, 1, smooth.sgn()))


class _Misfits(NamedTuple):
    of_y: Tensor
    of_noise: Tensor
    of_smooth_fit: Tensor


def has_phase(H: PhysicsAdapter, y: Tensor, noise: float | Tensor) -> Tensor:
    """Whether y needs a complex image of the complex H, or a real image explains it as well.

    With few measurements a real image can fit any y. It is then far rougher than the complex one.
    """
    unit = _unit_noise(H, y)

    def energy(a: Tensor, b: Tensor) -> Tensor:
        return dot(a, H.weigh(b)).reshape(-1, 1, 1, 1)

    def misfits(A: PhysicsAdapter) -> _Misfits:
        left = [v - A.A(conjugate_gradients(A.normal, A.A_adjoint(A.weigh(v)), None, 12)) for v in (y, unit)]
        # At the minimum of ‖Hx − y‖² + λ‖∇x‖², its value is ⟨y, y − Hx⟩.
        cost = energy(y, y - A.A(tikhonov_inverse(A, noise)(y)))
        return _Misfits(energy(left[0], left[0]), noise**2 * energy(left[1], left[1]), cost)

    real, full, floor = misfits(H.real_only()), misfits(H), _FAINTEST_PHASE**2 * energy(y, y)
    fits_better = real.of_y - full.of_y > _BEYOND_NOISE * (real.of_noise - full.of_noise) + floor
    return fits_better | (real.of_smooth_fit > _ROUGHER * full.of_smooth_fit + floor)
