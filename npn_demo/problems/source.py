"""Where a run's input comes from: a sample, an image file or a measurement."""

import functools
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from pydantic import Field

from ..core.errors import InputError
from ..core.files import AnyPath, check_file
from ..core.limits import FILE_BYTES
from ..core.settings import Settings
from ..io.archive import SeveralArrays, existing, format_of, open_arrays
from ..io.archive.bart import pair
from ..io.archive.base import version_of
from ..io.archive.folder import files_in
from ..io.fit import as_image, fit_image
from ..io.levels import Loaded
from ..io.read import cropped, read_image
from ..io.samples import default_sample, sample_path
from ..modalities import CALIBRATIONS, is_full, kind_of, stored
from ..modalities.levels import blank_warnings
from ..modalities.readers import READERS
from ..modalities.recording import Files, Recording
from ..operators import FanBeam
from ..tasks import TASKS, Task
from .experiment import Experiment
from .measured import from_recording
from .problem import Problem
from .simulation import simulate


class Source(Settings):
    """A measurement if there is one, else an image, else a sample; by default the task's first.

    Args:
        sample, image, measurement: A packaged image's name, a true image's file, or a real measurement's.
        slice_number, array, crop, axes: Which part of the file to take, and the order of its axes.
        companion, coil_maps, flat, dark: Files beside a measurement. `companion` is its mask or its angles.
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
    """The measurement's mask or angles."""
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

    def files(self) -> list[Path]:
        named = (self.image, self.measurement, self.companion, self.coil_maps, self.flat, self.dark, *self.weights)
        return [file for file in named if file is not None]

    def recording(self, task: Task) -> Recording:
        """The measurement as its files hold it, with what this source states laid over that."""
        assert self.measurement is not None
        beside = (self.coil_maps, self.flat, self.dark)
        files = Files(self.measurement, self.companion, self.slice_number, self.array, *beside, self.axes or None)
        stated = {name: value for name in ("axis", "geometry") if (value := getattr(self, name)) is not None}
        recording = _read(kind_of(task), files)
        return replace(recording, **stated, pitch=None if self.geometry else recording.pitch)

    def measured(self, task: Task) -> Recording:
        """The recording, and of a photo the part that is to be kept."""
        recording = self.recording(task)
        return _cropped(recording, self.crop) if self.crop and kind_of(task) == "photo" else recording

    def load(self, experiment: Experiment) -> Loaded:
        """The true image, fitted to the experiment."""
        if self.measurement is not None:
            raise InputError("This needs the ground truth, and a measurement has none. Choose an image instead.")
        file = check_file(self.image or sample_path(self.sample or default_sample(experiment.task)), FILE_BYTES)
        loaded = _fitted(
            file,
            file.stat().st_mtime_ns,
            self.slice_number,
            self.crop,
            self.array,
            self.axes or None,
            type(experiment.task),
            experiment.side,
        )
        return loaded if self.image else Loaded(loaded.pixels)

    def problem(self, experiment: Experiment) -> Problem:
        if self.measurement is None:
            loaded = self.load(experiment)
            problem = simulate(experiment, loaded.pixels, self.weights)
            warnings = tuple(dict.fromkeys((*loaded.warnings, *problem.warnings)))
            return replace(problem, notes=(*loaded.notes, *problem.notes), warnings=warnings)
        return from_recording(experiment, self.measured(experiment.task), self.weights, self.undersample)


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
    """Set when the user must name one of `arrays`."""


def task_for(file: Path) -> str | None:
    """The name of the task that a file is clearly a measurement of."""
    if stored.is_stored(file):
        name: str | None = stored.from_npz(file)[1]
    else:
        name = next((name for name, reader in READERS.items() if reader.recognises(file)), None)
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
            recording = _read(kind_of(own), Files(file, slice_number=slice_number, array=array, axes=axes or None))
            return Contents(True, task, recording.slices, is_full(own, recording), arrays)
        if kind == "text" or stored.is_stored(file) or (file.stat().st_size > FILE_BYTES and kind != "nifti"):
            return Contents(True, arrays=arrays)
        return Contents(False, slices=read_image(file, slice_number, array=array, axes=axes).slices, arrays=arrays)
    except SeveralArrays as error:
        return Contents(True, task, arrays=arrays, question=str(error))


def _cropped(recording: Recording, crop: tuple[float, ...]) -> Recording:
    """A part of a photo, and the same part of its mask if that covers the whole photo."""
    image, mask = as_image(recording.y), recording.mask
    if mask is not None and (plane := np.squeeze(mask)).shape == image.shape[1:]:
        mask = cropped(Loaded(torch.as_tensor(plane.astype(float))[None]), crop).pixels[0].numpy()
    return replace(recording, y=cropped(Loaded(image), crop).pixels, mask=mask, placement=None)


def _read(kind: str, files: Files) -> Recording:
    named = [file for file in vars(files).values() if isinstance(file, Path)]
    named += [part for file in named if file.suffix.lower() in (".cfl", ".hdr") for part in pair(file)]
    named += [inner for file in named if file.is_dir() for inner in files_in(file)]
    return _read_version(kind, files, tuple(version_of(file) for file in named if file.is_file()))


@functools.lru_cache(maxsize=2)
def _read_version(kind: str, files: Files, versions: object) -> Recording:
    """A large file is read once, not at each move of a slider."""
    if not stored.is_stored(files.measurement):
        return READERS[kind].read(files)
    recording, name = stored.from_npz(files.measurement)
    if name != kind:
        raise InputError(f"{files.measurement.name!r} holds a {name[:20]} measurement. Choose a task for that.")
    if files.slice_number not in (None, 1):
        raise InputError(f"{files.measurement.name!r} holds only the slice that was saved. Give the original file.")
    recording = replace(recording, axes=files.axes or recording.axes)
    if not any((files.companion, files.coil_maps, files.flat, files.dark)):
        return recording
    # Files given beside it take the place of what it holds.
    beside = READERS[kind].read(replace(files, array="y", axes=recording.axes))
    given = {"mask": files.companion, "angles": files.companion} | vars(files)
    return replace(recording, **{name: getattr(beside, name) for name in CALIBRATIONS[kind].takes if given.get(name)})


@functools.lru_cache(maxsize=16)
def _fitted(
    file: Path,
    version: int,
    slice_number: int | None,
    crop: tuple[float, ...] | None,
    array: str | None,
    axes: str | None,
    kind: type[Task],
    size: int,
) -> Loaded:
    """A large file is decoded once, not at each move of a slider."""
    loaded = read_image(file, slice_number, crop, array, axes)
    height, width = loaded.pixels.shape[1:]
    squared = "Padded to a square with black." if kind.scan else "Kept the central square."
    notes = (*loaded.notes, squared) if height != width and not kind.photographic else loaded.notes
    if (max if kind.photographic or kind.scan else min)(height, width) < size:
        notes += (f"Enlarged from {width}×{height}. It has no finer detail to lose, so every score is flattering.",)
    return Loaded(fit_image(loaded.pixels, kind(), size), notes, warnings=blank_warnings(loaded.pixels))
