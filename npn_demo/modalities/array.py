"""The y of a user's own H: its noise, its image's shape and phase, and whether that image lies in [0, 1]."""

import contextlib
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
from ..core.files import check_file
from ..core.limits import FILE_BYTES
from ..core.notes import Note, NoteKind
from ..io.archive import existing, format_of, open_arrays, reading
from ..io.axes import Picker, index_in_stack
from ..io.levels import to_unit_range
from ..io.read import decode
from ..io.scan import Scan
from ..operators import Operator, packing_of, set_phase, tikhonov_inverse, white_noise
from ..tasks import MOST_NOISE, Sensing, Task, shared_operator
from .base import Files, Modality, as_numbers
from .measurement import Measurement

_NAMES = ("y", "measurement", "data")
_LEAST_NOISE = 0.002
"""Half a grey level of an 8-bit image. An estimate is never taken to be lower."""
_BLOCK = 8
"""The side of the patches whose residuals are compared. Chosen by hand."""
_NOISE = NoteKind(
    "Estimated the noise on y at {level:.2g}. Fine detail can pass for noise, so give the level if you know it."
)
_COMPLEX = NoteKind("The image is complex, and its magnitude is shown.")
_OUT_OF_RANGE = NoteKind(
    "The image's values reach about {peak:.2g}, and the networks know images in [0, 1], so the result may be poor. "
    "Divide y, and the truth and the noise if you gave them, by {peak:.2g}.",
    "warning",
)


class OwnArray(Modality):
    """The measurement of a task that the user defined."""

    @staticmethod
    def read(files: Files, pick: Picker) -> Scan:
        """An array keeps its values, and a picture is scaled to [0, 1] as any other is."""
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
def of_own_operator(task: Task, H: Operator, y: Tensor, noise: float | None) -> Measurement:
    """Calibrate a y that is laid out as H's values. `noise` is for H scaled to norm 1; if None, it is estimated."""
    if not y.isfinite().all():
        raise InputError("y holds NaN or infinite values.")
    notes = []
    if noise is None:
        noise = float(f"{min(max(noise_level(H, y), _LEAST_NOISE), MOST_NOISE):.2g}")
        notes.append(_NOISE(level=noise * H.scale))
    if H.is_complex:
        notes.append(_COMPLEX())
        set_phase(H, _slow_phase(H, tikhonov_inverse(H, noise)(y)))
    made = Measurement.of(task, H, y, noise)
    return replace(made, remarks=(*notes, *H.warnings, *_range_warnings(H.visible(made.linear))))


def noise_level(H: Operator, y: Tensor) -> float:
    """Estimate the noise: the residual of a smooth fit to y, over that of a fit to unit noise.

    Both are taken in the quietest tenth of the patches, where the residual holds least of the image.
    """
    fit, levels = tikhonov_inverse(H, 0.01), []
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
    """The smooth part of a complex image's phase. With it removed the image is nearly real, as the networks expect."""
    image = to_numpy(torch.complex(linear[:, 0::2], linear[:, 1::2]))
    return to_tensor(np.exp(1j * np.angle(gaussian_filter(image, (0, 0, 3, 3)))), H.device)


def _range_warnings(image: Tensor) -> list[Note]:
    peak = float(np.quantile(to_numpy(image.abs()), 0.995))
    if 0.05 < peak < 2:
        return []
    return [_OUT_OF_RANGE(peak=peak)]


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
