"""Where a run's input comes from: a sample, an image file or a measurement."""

import functools
from dataclasses import replace
from pathlib import Path

from pydantic import Field

from .errors import InputError
from .experiment import Experiment
from .files import check_file
from .images.fit import fit_image
from .images.levels import Loaded
from .images.read import cropped, read_image
from .limits import FILE_BYTES
from .measured import from_measurement
from .measured.files import read_recording
from .problem import Problem, simulate
from .samples import default_sample, sample_path
from .settings import Settings
from .tasks import Task


class Source(Settings):
    """A measurement if there is one, else an image, else a sample; by default the task's first."""

    sample: str | None = None
    image: Path | None = None
    slice_number: int | None = Field(default=None, ge=1)
    crop: tuple[float, float, float, float] | None = None
    measurement: Path | None = None
    companion: Path | None = None
    """The measurement's mask or angles."""
    weights: tuple[Path, ...] = ()

    def files(self) -> list[Path]:
        return [file for file in (self.image, self.measurement, self.companion, *self.weights) if file is not None]

    def load(self, experiment: Experiment) -> Loaded:
        """The true image, fitted to the experiment."""
        if self.measurement is not None:
            raise InputError("This needs the ground truth, and a measurement has none. Choose an image instead.")
        file = check_file(self.image or sample_path(self.sample or default_sample(experiment.task)), FILE_BYTES)
        loaded = _fitted(
            file, file.stat().st_mtime_ns, self.slice_number, self.crop, type(experiment.task), experiment.side
        )
        return loaded if self.image else Loaded(loaded.pixels)

    def problem(self, experiment: Experiment) -> Problem:
        if self.measurement is None:
            loaded = self.load(experiment)
            problem, notes = simulate(experiment, loaded.pixels, self.weights), loaded.notes
        else:
            data = read_recording(experiment.task, self.measurement, self.companion)
            y, notes = data.y, data.notes
            if self.crop and experiment.task.photographic:
                y = cropped(Loaded(y), self.crop).pixels  # type: ignore[arg-type]
            problem = from_measurement(experiment, y, mask=data.mask, angles=data.angles, weights=self.weights)
        return replace(problem, notes=(*notes, *problem.notes))


@functools.lru_cache(maxsize=16)
def _fitted(
    file: Path, version: int, slice_number: int | None, crop: tuple[float, ...] | None, kind: type[Task], size: int
) -> Loaded:
    """A large file is decoded once, not at each move of a slider."""
    loaded = read_image(file, slice_number, crop)
    height, width = loaded.pixels.shape[1:]
    squared = "Padded to a square with black." if kind.scan else "Kept the central square."
    return Loaded(
        fit_image(loaded.pixels, kind(), size), loaded.notes + (squared,) * (height != width and not kind.photographic)
    )
