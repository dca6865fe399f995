"""The flags that commands share: one for each field of an experiment, and those that say what to read."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.markup import escape

from ..checkpoints.sharing import HostWeights
from ..core.errors import InputError
from ..core.settings import Settings
from ..io.read import load_array
from ..io.samples import NAMES
from ..nullspace import DESIGNS
from ..operators import FanBeam
from ..problems.experiment import OWN_FIELDS, Experiment, from_flat, task_fields
from ..problems.source import Source, inspect_file, task_for
from ..solvers import SOLVERS
from ..solvers.denoisers import DENOISERS
from ..storage import check_not_enlarged, read_run, replay_warnings
from ..tasks import TASKS, Sensing, Task, arrays, takes_array, task_named
from .console import note

Flags = dict[str, Any]
SensingFlags = Annotated[Flags, "only those that fix H, S and the noise"]
Command = Callable[..., None]
WeightsOption = Annotated[
    list[Path] | None, typer.Option(help="A checkpoint to use in place of a shipped one. May repeat.")
]

_FROM_FILES = ("mask", "kernel")
_NEEDS_A_MEASUREMENT = ("angles_file", "coil_maps", "trajectory", "flat", "dark", "axis", "fan_beam", "undersample")
_IMPLIED_TASKS = dict.fromkeys(("coil_maps", "trajectory"), "mri")
_IMPLIED_TASKS |= dict.fromkeys(("angles_file", "flat", "dark", "axis", "fan_beam"), "ct")
_IMPLIED_BY_AXES = {"coil": "mri", "detector": "ct"}


def _help(name: str) -> str:
    """A setting's description, with its choices or its range. One that several tasks have is described for each."""
    if name == "task":
        return f"{', '.join(TASKS)}. Default: mri."
    owners = [task for task in TASKS.values() if name in task.model_fields]
    if len(owners) > 1:
        return " ".join(f"{task.title}: {_described(task, name)}" for task in owners)
    return _described(owners[0] if owners else Experiment, name)


def _described(owner: type[Settings], name: str) -> str:
    tables: dict[str, Iterable[str]] = {"s_design": DESIGNS, "solver": SOLVERS, "denoiser": DENOISERS}
    choices = [*tables.get(name, owner.choices(name))]
    if name in _FROM_FILES and issubclass(owner, Task) and takes_array(owner, name):
        choices.append("a file")
    low, high = owner.bounds(name)
    extent = ", ".join(choices) or ("" if low is None or high is None else f"{low:g} to {high:,.10g}")
    return " ".join(part for part in (owner.model_fields[name].description, extent and f"({extent})") if part)


def with_flags(command: Command) -> Command:
    """`command`, with its first parameter, if that is `Flags` or `SensingFlags`, replaced by the experiment's flags.

    It receives their text as a dictionary. A parameter that is a dataclass is likewise replaced by its fields, so that
    commands can share a group of flags. A task's setting whose name the command uses itself becomes `--task-NAME`.
    """
    first, *declared = inspect.signature(command).parameters.values()
    if first.name != "flags":
        return command
    only = Sensing.model_fields if first.annotation is SensingFlags else OWN_FIELDS
    groups: dict[str, Any] = {one.name: one.annotation for one in declared if dataclasses.is_dataclass(one.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    own = [member for each in declared for member in members.get(each.name, {each.name: each}).values()]
    taken = {parameter.name for parameter in own} | {"slice", "from", "load", "help"}
    settings = ["task", *task_fields(), *(name for name in OWN_FIELDS if name in only)]
    names = {f"task_{name}" if name in taken else name: name for name in settings}

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        flags = {name: value for flag, name in names.items() if (value := values.pop(flag)) is not None}
        grouped = {name: group(**{key: values.pop(key) for key in members[name]}) for name, group in groups.items()}
        command(flags, **grouped, **values)

    added = [
        inspect.Parameter(
            flag,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                str | None, typer.Option(help=escape(_help(name)), metavar="VALUE", rich_help_panel="Experiment")
            ],
        )
        for flag, name in names.items()
    ]
    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return wrapper


def _names_a_file(flag: str, value: str) -> bool:
    """Whether the value of `--mask` or `--kernel` is a path, rather than a built-in name."""
    named = any(value in task.choices(flag) for task in TASKS.values() if flag in task.model_fields)
    return bool(value and not named and not arrays.is_packed(value) and (Path(value).suffix or Path(value).is_file()))


def experiment_from(flags: Flags, base: Experiment | None = None) -> Experiment:
    """`base` with the flags applied. A mask from a file sets the default size to its longer side."""
    flags = dict(flags)
    kind = task_named(flags.get("task", base.task.name if base else "mri"))
    for name in _FROM_FILES:
        if takes_array(kind, name) and _names_a_file(name, flags.get(name, "")):
            flags[name] = arrays.as_plane(load_array(flags[name]), name)
            if name == "mask":
                flags.setdefault("size", min(max(*flags[name].shape, 32), 512))
    experiment = from_flat(flags, base)
    if experiment.named_solver:
        solver = SOLVERS[experiment.named_solver]
        for name in ("step", "denoiser", "strength"):
            if name in flags and name not in (*solver.uses, *solver.knobs):
                note(f"--{name} has no effect, since {solver.title} has no {name}.")
    return experiment


def files_read(flags: Flags, source: Source) -> list[Path]:
    """The files that a command reads, which its output must not replace."""
    return [*source.files(), *(Path(flags[name]) for name in _FROM_FILES if name in flags)]


def numbers(text: str, flag: str) -> list[float]:
    """The numbers in a flag's value, such as `0.1,0.5`."""
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text[:60]!r}.") from None


def _real(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Real measurements")


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The flags of `run`, `sweep` and `restore` that say what to read. Each field is one flag."""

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
        if source.measurement is not None and _names_a_file("mask", flags.get("mask", "")):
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
