"""The y of a user's own H: its noise, its image's shape and phase, and whether that image lies in [0, 1]."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..core.device import get_device, to_tensor
from ..core.errors import InputError
from ..core.files import check_file
from ..core.limits import FILE_BYTES
from ..core.notes import NoteKind
from ..io.archive import existing, format_of, open_arrays, reading
from ..io.axes import Picker, index_in_stack
from ..io.levels import to_unit_range
from ..io.read import decode
from ..io.scan import Scan
from ..operators import NOISE_FLOOR, Operator, adapter_of, complex_form, packing_of
from ..tasks import MOST_NOISE, Sensing, Task, shared_operator
from .base import Files, Modality, as_numbers
from .measurement import Measurement
from .own_physics import USUAL_PEAKS, has_phase, noise_levels, peaks, with_smooth_phase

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
