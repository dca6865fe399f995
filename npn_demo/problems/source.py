"""Where a run's input comes from: a sample, an image file, or a real measurement in a file or in arrays."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..core.files import AnyPath
from ..core.limits import FILE_BYTES
from ..core.notes import NoteKind
from ..core.settings import Settings
from ..io.archive import existing, files_of, format_of, open_arrays, version_of
from ..io.archive.base import Question
from ..io.fit import fit_image
from ..io.levels import IMAGE_AXES
from ..io.read import cropped, image_input, read_image
from ..io.samples import default_sample, sample_path
from ..io.scan import Scan, open_scan
from ..modalities import MODALITIES, Files, calibrate, check_options, is_full, kind_of, modality_of, stored
from ..modalities.array import OwnArray
from ..modalities.measurement import blank_warnings
from ..operators import FanBeam
from ..solvers import SOLVERS
from ..tasks import TASKS, Task
from .experiment import Experiment, checked
from .posing import OwnWeights, by_role, pose, simulate
from .problem import Problem

Array = Tensor | np.ndarray
_PADDED = NoteKind("Padded to a square with black.")
_CENTRE_KEPT = NoteKind("Kept the central square.")
_ENLARGED = NoteKind(
    "Enlarged from {width}×{height}. The image has no finer detail to lose, so every score is higher than it would be."
)


class Source(Settings):
    """A measurement if there is one, else an image, else a sample; by default the task's first.

    Args:
        sample, image, measurement: A packaged image's name, a true image's file, or a real measurement's.
        slice_number, array, crop, axes: Which part of the file to take, and the order of its axes.
        companion, coil_maps, flat, dark: Files beside a measurement. `companion` is its mask or its angles.
        trajectory: The file with a radial or spiral scan's trajectory; or for spokes, `"golden"` or `"uniform"`.
        axis, geometry: A sinogram's rotation axis, and its `FanBeam`.
        undersample: The measurement is a full scan, to be thinned and scored against itself.
        weights: Paths of checkpoints, in place of shipped ones.

    Example:
        >>> problem = npn.Source(sample="chest-heart").problem(npn.Experiment(npn.CT(), size=64))
        >>> problem.truth.shape
        torch.Size([1, 1, 64, 64])
    """

    sample: str | None = None
    image: Path | None = None
    slice_number: int | None = Field(default=None, ge=1)
    crop: tuple[float, float, float, float] | None = None
    measurement: Path | None = None
    companion: Path | None = None
    weights: tuple[Path, ...] = ()
    array: str | None = None
    """Which array is the measurement, in a file that holds several."""
    coil_maps: Path | None = None
    flat: Path | None = None
    dark: Path | None = None
    axis: float | None = None
    geometry: FanBeam | None = None
    undersample: bool = False
    axes: str | None = Field(default=None, max_length=200)
    """The order of the array's axes, such as "row,coil,column". By default the file says, or else the data."""
    trajectory: Literal["golden", "uniform"] | Path | None = None

    def files(self) -> list[Path]:
        """Every file or folder that this source names."""
        named = (self.image, self.measurement, self.companion, self.coil_maps, self.flat, self.dark, *self.weights)
        return [file for file in (*named, self.trajectory) if isinstance(file, Path)]

    def recording(self, task: Task) -> Scan:
        """The measurement as its files hold it, with the axis and the geometry that this source states."""
        assert self.measurement is not None
        beside = (self.coil_maps, self.flat, self.dark)
        files = Files(self.measurement, self.companion, self.array, *beside, self.axes or None, self.trajectory)
        stated: dict[str, Any] = {} if self.axis is None else {"axis": self.axis}
        if self.geometry is not None:
            stated |= {"geometry": self.geometry, "pitch": None}
        return _read(kind_of(task), files, self.slice_number).changed(lambda scan: replace(scan, **stated))

    def with_stack_axes(self, experiment: Experiment) -> "Source":
        """This source with `axes`, if it holds several measurements for a user's own H and does not say so."""
        assert self.measurement is not None
        if self.axes or kind_of(experiment.task) != "array" or stored.is_stored(self.measurement):
            return self
        axes = OwnArray.stack_axes(experiment, Files(self.measurement, array=self.array))
        return self.replace(axes=axes) if axes else self

    def measured(self, task: Task) -> Scan:
        """`recording`, with a photo cropped."""
        scan = self.recording(task)
        if self.crop and kind_of(task) == "photo":
            return scan.changed(functools.partial(cropped, crop=self.crop))
        return scan

    def load(self, experiment: Experiment) -> Scan:
        """The true image, fitted to the experiment."""
        if self.measurement is not None:
            raise InputError("This needs the ground truth, and a measurement has none. Choose an image instead.")
        file = image_input(self.image or sample_path(self.sample or default_sample(experiment.task)))
        loaded = _fitted(self, file, file.stat().st_mtime_ns, type(experiment.task), experiment.side)
        return loaded if self.image else replace(loaded, remarks=())

    def problem(self, experiment: Experiment) -> Problem:
        """Read or simulate the measurement, and ask G about it."""
        if self.measurement is None:
            loaded = self.load(experiment)
            problem = simulate(experiment, loaded.pixels, self.weights)
            return replace(problem, remarks=(*loaded.remarks, *problem.remarks))
        scan = self.with_stack_axes(experiment).measured(experiment.task)
        return from_scan(experiment, scan, self.weights, self.undersample)


@dataclass(frozen=True)
class Contents:
    """What a file turns out to be."""

    is_measurement: bool
    """Whether it is no ordinary image. An image may still serve as a measurement, such as a blurred photo."""
    task: str | None = None
    """The task that it is clearly for."""
    slices: int = 1
    is_full: bool = False
    """Whether it is a full scan, which can be undersampled."""
    arrays: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The shapes of its arrays by name, the largest first."""
    question: str | None = None
    """Set when the user must name one of `arrays`, or give a trajectory."""


def task_for(file: Path) -> str | None:
    """The name of the task that a file is clearly a measurement of."""
    if stored.is_stored(file):
        name: str | None = stored.kind_in(file)
    else:
        name = next((name for name, modality in MODALITIES.items() if modality.recognises(file)), None)
    return next((key for key, task in TASKS.items() if name and task.real_data.kind == name), None)


def inspect_file(
    path: AnyPath, array: str | None = None, slice_number: int | None = None, axes: str | None = None
) -> Contents:
    """Tell an image from a measurement. A file that is neither raises an `InputError` that names the cause."""
    file = existing(path)
    if (kind := format_of(file)) == "picture":
        return Contents(False, slices=read_image(file, slice_number).slices)
    with open_arrays(file) as archive:
        arrays = {} if stored.is_stored(file) else archive.shapes()
    task = task_for(file)
    try:
        if task is not None:
            own = TASKS[task]()
            scan = _read(kind_of(own), Files(file, array=array, axes=axes or None), slice_number)
            return Contents(True, task, scan.slices, is_full(own, scan), arrays)
        if kind == "text" or stored.is_stored(file) or (file.stat().st_size > FILE_BYTES and kind != "nifti"):
            return Contents(True, arrays=arrays)
        return Contents(False, slices=read_image(file, slice_number, array=array, axes=axes).slices, arrays=arrays)
    except Question as error:
        return Contents(True, task, arrays=arrays, question=str(error))


def _read(kind: str, files: Files, slice_number: int | None) -> Scan:
    parts = [part for path in vars(files).values() if isinstance(path, Path) for part in files_of(path)]
    return _read_version(kind, files, slice_number, tuple(map(version_of, parts)))


@functools.lru_cache(maxsize=2)
def _read_version(kind: str, files: Files, slice_number: int | None, versions: object) -> Scan:
    """Read a measurement. Cached, so that a large file is read once, and not at each move of a slider."""
    if stored.is_stored(files.measurement):
        return stored.read(kind, files, slice_number)
    return open_scan(functools.partial(MODALITIES[kind].read, files), slice_number)


@functools.lru_cache(maxsize=16)
def _fitted(source: Source, file: Path, version: int, kind: type[Task], size: int) -> Scan:
    """An image at the working size. Cached, as `_read_version` is."""
    loaded = read_image(file, source.slice_number, source.crop, source.array, source.axes or None)
    height, width = loaded.pixels.shape[1:]
    notes = list(loaded.remarks)
    if height != width and not kind.photographic:
        notes.append(_PADDED() if kind.scan else _CENTRE_KEPT())
    if (max if kind.photographic or kind.scan else min)(height, width) < size:
        notes.append(_ENLARGED(width=width, height=height))
    fitted = to_numpy(fit_image(loaded.pixels, kind(), size))
    return Scan(fitted, IMAGE_AXES, remarks=(*notes, *blank_warnings(loaded.pixels)))


def most_pixels(experiment: Experiment) -> int | None:
    """The largest result that the experiment's solver can take, or None if it works in tiles."""
    return None if SOLVERS[experiment.solver].tiles else experiment.task.sizes.largest**2


def from_scan(experiment: Experiment, scan: Scan, weights: OwnWeights = (), undersample: bool = False) -> Problem:
    """A problem from a measurement that has been read."""
    measurement = calibrate(experiment, scan, undersample, most_pixels(checked(experiment)))
    return pose(experiment, measurement, by_role(weights, experiment))


def from_measurement(
    experiment: Experiment,
    y: Array,
    mask: Array | None = None,
    angles: Array | Sequence[float] | None = None,
    weights: OwnWeights = (),
    coil_maps: Array | None = None,
    flat: Array | None = None,
    dark: Array | None = None,
    axis: float | None = None,
    geometry: FanBeam | None = None,
    undersample: bool = False,
    axes: str | None = None,
    trajectory: Array | str | None = None,
) -> Problem:
    """A problem from a real measurement that is held in arrays. For files, use `Source`.

    Args:
        experiment: Its task says what kind of measurement `y` is. The noise is estimated, unless it states one.
        y: Complex k-space (coils, H, W), a sinogram (views, detectors), a photo (C, H, W), or the y of your own task.
        mask: Which samples of k-space, or pixels of a photo, were measured. By default, those that are not zero.
        angles: A sinogram's, in degrees.
        weights: As for `simulate`.
        coil_maps: The coils' sensitivities, (coils, H, W). By default they are estimated.
        flat, dark: A sinogram's counts with no object, and with no beam.
        axis: The detector on which the rotation axis falls, from 0. By default it is found.
        geometry: A `FanBeam`, if the beam is not parallel.
        undersample: `y` is a full scan. Only what the experiment would measure is kept, and the full scan's image is
            the reference.
        axes: The order of y's axes, such as "row,coil,column" or "detector,view". By default the data decides.
        trajectory: Where the samples of a radial or spiral scan lie, whose `y` is then (coils, shots, samples). It is
            (shots, samples), as kx + i·ky or with a last axis of two, in any unit; kx runs down the rows. For spokes
            it may be `"golden"` or `"uniform"`.

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> kspace = np.fft.fftshift(np.fft.fft2(npn.load_sample("brain-axial")[0].numpy()))
        >>> problem = npn.from_measurement(npn.Experiment(npn.MRI("cartesian", 4)), kspace, undersample=True)
        >>> problem.H.is_complex
        True
    """
    of_kspace = {"coil_maps": coil_maps, "trajectory": trajectory}
    of_sinogram = {"flat": flat, "dark": dark, "axis": axis, "geometry": geometry}
    known: dict[str, Any] = {"mask": mask, "angles": angles, **of_kspace, **of_sinogram}
    check_options(checked(experiment), known, undersample)
    scan = modality_of(experiment.task).from_arrays(y, axes or None, **known)
    return from_scan(experiment, scan, weights, undersample)
