"""From the flags that `run`, `sweep` and `restore` share to an experiment and its source."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ..checkpoints.sharing import HostWeights
from ..core.errors import InputError
from ..io.samples import NAMES
from ..operators import FanBeam
from ..problems.experiment import Experiment
from ..problems.source import Source, inspect_file, task_for
from ..storage import check_not_enlarged, read_run, replay_warnings
from ..tasks import TASKS
from .options import Flags, WeightsOption, experiment_from, names_a_file, numbers

_NEEDS_A_MEASUREMENT = ("angles_file", "coil_maps", "trajectory", "flat", "dark", "axis", "fan_beam", "undersample")
_IMPLIED_TASKS = dict.fromkeys(("coil_maps", "trajectory"), "mri")
_IMPLIED_TASKS |= dict.fromkeys(("angles_file", "flat", "dark", "axis", "fan_beam"), "ct")
_IMPLIED_BY_AXES = {"coil": "mri", "detector": "ct"}


def _real(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Real measurements")


@dataclass(frozen=True)
class Inputs:
    """The flags that say what to read. Each field is one flag."""

    image: Annotated[Path | None, typer.Option(help="The true image. Default: the task's first sample.")] = None
    sample: Annotated[str | None, typer.Option(help=f"A packaged image: {', '.join(NAMES)}.")] = None
    slice_number: Annotated[int | None, typer.Option("--slice", help="Which slice, page or frame, from 1.")] = None
    array: Annotated[str | None, typer.Option(help="Which array to take, in a file that holds several.")] = None
    axes: Annotated[
        str | None,
        typer.Option(help="The array's axes in order: row, column, coil, slice, echo; for CT view, detector, slice."),
    ] = None
    crop: Annotated[str | None, typer.Option(help="left,top,right,bottom, each from 0 to 1.")] = None
    measurement: Annotated[Path | None, _real("Real k-space, a sinogram or a photo. It selects its task.")] = None
    undersample: Annotated[
        bool | None, _real("Keep only part of a full scan, and score against the whole.", "--undersample/--whole")
    ] = None
    coil_maps: Annotated[Path | None, _real("The coils' sensitivities. Default: estimated.")] = None
    trajectory: Annotated[
        str | None, _real("A radial or spiral scan's trajectory: a file, or for spokes golden or uniform.")
    ] = None
    angles_file: Annotated[Path | None, _real("The sinogram's angles, in degrees.")] = None
    flat: Annotated[Path | None, _real("The counts with the beam on and no object.")] = None
    dark: Annotated[Path | None, _real("The counts with the beam off.")] = None
    axis: Annotated[float | None, _real("The detector that the rotation axis falls on, from 0. Default: found.")] = None
    fan_beam: Annotated[str | None, _real("Source to axis, source to detector, and pitch, with commas between.")] = None
    weights: WeightsOption = None
    saved: Annotated[
        Path | None, typer.Option("--from", help="A run.json, or a tuning's or experiment's JSON. Flags override it.")
    ] = None

    def resolve(self, flags: Flags) -> tuple[Experiment, Source, list[str]]:
        """The experiment and source that the flags give, and warnings on why a replay may differ from its run."""
        flags = dict(flags)
        base, source = read_run(self.saved) if self.saved else (None, Source())
        source = self._laid_over(source)
        if source.measurement is not None and names_a_file("mask", flags.get("mask", "")):
            source = source.replace(companion=Path(flags.pop("mask")))
        if self.measurement is not None and "task" not in flags:
            flags["task"] = self._task(self.measurement, flags, base)
        if base is not None and flags.get("gamma") in ("auto", "tuned") and isinstance(base.gamma, float):
            base = base.replace(tuned=None)
        experiment = experiment_from(flags, base)
        if self.image is None and source.image is not None and source.image.name == "input.npy":
            check_not_enlarged(experiment, source)
        HostWeights().fetch()
        return experiment, source, replay_warnings(self.saved) if self.saved else []

    def _laid_over(self, source: Source) -> Source:
        """A saved run's `source` with these flags applied. A new input keeps only its weights."""
        chosen = [name for name in ("image", "sample", "measurement") if getattr(self, name) is not None]
        if len(chosen) > 1:
            raise InputError(f"Give only one of --{' and --'.join(chosen)}.")
        given = {name: value for name, value in vars(self).items() if name in Source.model_fields} | {
            "crop": None if self.crop is None else numbers(self.crop, "--crop"),
            "companion": self.angles_file,
            "geometry": None if self.fan_beam is None else _fan_beam(self.fan_beam),
            "weights": tuple(self.weights) if self.weights else None,
        }
        source = Source(weights=source.weights) if chosen else source
        source = source.replace(**{name: value for name, value in given.items() if value is not None})
        stray = next((name for name in _NEEDS_A_MEASUREMENT if getattr(self, name) is not None), None)
        if stray and source.measurement is None:
            hint = " To simulate a scan, use --angles." if stray == "angles_file" else ""
            raise InputError(f"--{stray.replace('_', '-')} goes with --measurement.{hint}")
        return source

    def _task(self, file: Path, flags: Flags, base: Experiment | None) -> str:
        """The task that the file is clearly for, or else the saved one, or else the only one that has these flags."""
        if task := task_for(file) or (base and base.task.name):
            return task
        implied = {task for name, task in _IMPLIED_TASKS.items() if getattr(self, name) is not None}
        implied |= {task for word, task in _IMPLIED_BY_AXES.items() if word in (self.axes or "").lower()}
        for name in flags:
            owners = {key for key, task in TASKS.items() if name in task.model_fields}
            implied |= owners if len(owners) == 1 else set()
        if len(implied) == 1:
            return implied.pop()
        contents = inspect_file(file, self.array, self.slice_number, self.axes)  # names the fault, if the file has one
        held = ", ".join(
            f"{name[:60]!r} ({'×'.join(map(str, shape))})" for name, shape in [*contents.arrays.items()][:8]
        )
        raise InputError(
            f"{file.name!r} does not show what measured it, so add --task: ct for a sinogram, or deblur, "
            "super-resolution or inpainting for a photo. k-space must be complex."
            + (f" It holds {held}." if held else "")
        )


def _fan_beam(text: str) -> FanBeam:
    if len(lengths := numbers(text, "--fan-beam")) != 3:
        raise InputError("--fan-beam takes three lengths in one unit: source to axis, source to detector, and pitch.")
    return FanBeam(*lengths)
