"""The y of a user's own H: its noise, its image's shape and phase, and whether that image lies in [0, 1].

The estimates take a batch, and judge each image by its own y alone. Their answers are (B, 1, 1, 1).
"""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import get_device, normal_like, to_numpy, to_tensor
from ..core.errors import InputError
from ..core.files import check_file
from ..core.limits import FILE_BYTES
from ..core.notes import NoteKind
from ..io.archive import existing, format_of, open_arrays, reading
from ..io.axes import Picker, index_in_stack
from ..io.levels import to_unit_range
from ..io.read import decode
from ..io.scan import Scan
from ..operators import (
    NOISE_FLOOR,
    Operator,
    PhysicsAdapter,
    adapter_of,
    complex_form,
    conjugate_gradients,
    dot,
    packing_of,
    tikhonov_inverse,
    to_complex,
)
from ..tasks import MOST_NOISE, Sensing, Task, shared_operator
from .base import Files, Modality, as_numbers
from .measurement import Measurement

_NAMES = ("y", "measurement", "data")
_NOISE = NoteKind(
    "Estimated the noise on y at {level:.2g}. Fine detail can pass for noise, so give the level if you know it."
)
_COMPLEX = NoteKind("The image is complex, and its magnitude is shown.")
_REAL = NoteKind("A real image explains y as well as a complex one, so the image is taken to be real.")
_OUT_OF_RANGE = NoteKind(
    "The image's values reach about {peak:.2g}, and the networks know images in [0, 1], so the result may be poor. "
    "Divide y, and the truth and the noise if you gave them, by {peak:.2g}.",
    "warning",
)

# These were chosen by hand.
USUAL_PEAKS = (0.05, 2.0)
"""An image whose brightest parts lie between these counts as being in [0, 1]."""
_BLOCK = 8
"""The side of the patches whose residuals are compared."""
_FAINTEST_PHASE = 0.01
"""An imaginary part that explains less than this share of ‖y‖ is neglected."""
_BEYOND_NOISE, _ROUGHER = 1.5, 5.0
"""The factors by which a complex image must beat a real one: in its fit, against noise alone; or in smoothness."""


class OwnArray(Modality):
    """The measurement of a task that the user defined."""

    @staticmethod
    def read(files: Files, pick: Picker) -> Scan:
        """Read y. An array keeps its values, and a picture is scaled to [0, 1] as any other is."""
        if files.companion:
            raise InputError("Your own task takes y as it is saved, with no mask. Leave it out.")
        if format_of(existing(files.measurement)) == "picture":
            with reading(file := check_file(files.measurement, FILE_BYTES)):
                return replace(to_unit_range(decode(file, pick, axes=files.axes)), mask=None)
        with open_arrays(files.measurement) as archive:
            stored = archive.arrays[archive.pick("measurement", files.array, _NAMES)]
            return Scan(stored[index_in_stack(files.axes or "", stored.shape, pick)])

    @staticmethod
    def stack_axes(sensing: Sensing, files: Files) -> str | None:
        """The names of an array's first axes, if only without those it has the shape of H's values."""
        if format_of(existing(files.measurement)) == "picture":
            return None
        with open_arrays(files.measurement) as archive:
            stored = archive.arrays[archive.pick("measurement", files.array, _NAMES)]
            for count in range(stored.ndim):
                with contextlib.suppress(InputError):
                    y = np.nan_to_num(stored[(0,) * count])
                    _fitting(sensing, to_tensor(as_numbers(y, "measurement"), get_device()))
                    return ",".join([*["frame"] * (count - 1), "slice"]) if count else None
        return None

    def model(self, scan: Scan) -> Measurement:
        sensing = self.sensing
        H, y = _fitting(sensing, to_tensor(as_numbers(scan.y, "measurement"), get_device()))
        return of_own_operator(sensing.task, H, y, sensing.noise if sensing.noise_given else None)


@torch.no_grad()
def of_own_operator(task: Task, H: Operator, y: Tensor, noise: float | None, may_change: bool = True) -> Measurement:
    """Calibrate a y that is laid out as H's values. `noise` is for H scaled to norm 1; if None, it is estimated.

    If `may_change`, y decides whether the image is real or complex. Otherwise it is of the type that H takes.
    """
    if not y.isfinite().all():
        raise InputError("y holds NaN or infinite values.")
    sigma, own, notes = None if noise is None else noise * H.scale, adapter_of(H), []

    def level(A: Operator) -> float:
        if sigma is not None:
            return float(f"{sigma / A.scale:.6g}")
        return float(f"{noise_levels(A, y).clamp(NOISE_FLOOR, MOST_NOISE).item():.2g}")

    if own and (may_change or own.is_complex) and (full := complex_form(own, task.family)):
        # Only MRI has a network that gains from knowing that a complex image is real.
        noise, is_settled = level(full), own.is_complex and not (may_change and task.has_complex_network)
        if is_settled or has_phase(full, y, noise):
            H = with_smooth_phase(full, y, noise)
        else:
            H = own.real_only() if own.is_complex else own
            notes.append(_REAL())
    if H.is_complex:
        notes.append(_COMPLEX())
    noise = level(H)
    if sigma is None:
        notes.append(_NOISE(level=noise * H.scale))
    made = Measurement.of(task, H, y, noise)
    if not USUAL_PEAKS[0] < (peak := peaks(H.visible(made.linear)).item()) < USUAL_PEAKS[1]:
        notes.append(_OUT_OF_RANGE(peak=peak))
    return replace(made, remarks=(*notes, *H.warnings))


def _fitting(sensing: Sensing, values: Tensor) -> tuple[Operator, Tensor]:
    """H and y, for the image size at which H's values have y's shape: the stated size, or 1 to 4 times y's."""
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


def _unit_noise(H: Operator, y: Tensor) -> Tensor:
    """Noise of level 1. Each image gets the same draw, so that no answer depends on the place in a batch."""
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


def has_phase(H: PhysicsAdapter, y: Tensor, noise: float | Tensor) -> Tensor:
    """Whether y needs a complex image of the complex H, or a real image explains it as well.

    With few measurements a real image can fit any y. It is then far rougher than the complex one.
    """
    unit = _unit_noise(H, y)

    def energy(a: Tensor, b: Tensor) -> Tensor:
        return dot(a, H.weigh(b)).reshape(-1, 1, 1, 1)

    def misfits(A: PhysicsAdapter) -> tuple[Tensor, Tensor, Tensor]:
        """The residual of y, that of the noise alone, and the cost of a smooth fit."""
        left = [v - A.A(conjugate_gradients(A.normal, A.A_adjoint(A.weigh(v)), None, 12)) for v in (y, unit)]
        # At the minimum of ‖Hx − y‖² + λ‖∇x‖², its value is ⟨y, y − Hx⟩.
        cost = energy(y, y - A.A(tikhonov_inverse(A, noise)(y)))
        return energy(left[0], left[0]), noise**2 * energy(left[1], left[1]), cost

    (real_y, real_noise, real_cost), (full_y, full_noise, full_cost) = misfits(H.real_only()), misfits(H)
    floor = _FAINTEST_PHASE**2 * energy(y, y)
    fits_better = real_y - full_y > _BEYOND_NOISE * (real_noise - full_noise) + floor
    return fits_better | (real_cost > _ROUGHER * full_cost + floor)
