"""What commands share: a flag for each field of an experiment, and printing notes, warnings and tables."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.markup import escape
from rich.table import Table

from ..core.errors import InputError
from ..io.read import load_array
from ..nullspace import DESIGNS
from ..problems.experiment import OWN_FIELDS, Experiment, from_flat, task_fields
from ..problems.source import Source
from ..solvers import SOLVERS
from ..solvers.denoisers import DENOISERS
from ..tasks import TASKS, Sensing, arrays, takes_array, task_named

Flags = dict[str, Any]
SensingFlags = Annotated[Flags, "only those that fix H, S and the noise"]
Command = Callable[..., None]
WeightsOption = Annotated[
    list[Path] | None, typer.Option(help="A checkpoint to use in place of a shipped one. May repeat.")
]

_FROM_FILES = ("mask", "kernel")


def _help(name: str) -> str:
    """A setting's description, with its choices or its range."""
    if name == "task":
        return f"{', '.join(TASKS)}. Default: mri."
    field = (task_fields() | OWN_FIELDS)[name]
    owners: list[Any] = [task for task in TASKS.values() if name in task.model_fields]
    tables: dict[str, Iterable[str]] = {"s_design": DESIGNS, "solver": SOLVERS, "denoiser": DENOISERS}
    choices = [
        *dict.fromkeys(tables.get(name, [choice for task in owners or [Experiment] for choice in task.choices(name)]))
    ]
    low, high = (owners[0] if owners else Experiment).bounds(name)
    extent = ", ".join([*choices, "a file"] if name in _FROM_FILES else choices) if choices else ""
    extent = extent or ("" if low is None or high is None else f"{low:g} to {high:,.10g}")
    return " ".join(part for part in (field.description, extent and f"({extent})") if part)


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


def names_a_file(flag: str, value: str) -> bool:
    """Whether the value of `--mask` or `--kernel` is a path, rather than a built-in name."""
    named = any(value in task.choices(flag) for task in TASKS.values() if flag in task.model_fields)
    return bool(value and not named and not arrays.is_packed(value) and (Path(value).suffix or Path(value).is_file()))


def experiment_from(flags: Flags, base: Experiment | None = None) -> Experiment:
    """`base` with the flags applied. A mask from a file sets the default size to its longer side."""
    flags = dict(flags)
    kind = task_named(flags.get("task", base.task.name if base else "mri"))
    for name in _FROM_FILES:
        if takes_array(kind, name) and names_a_file(name, flags.get(name, "")):
            flags[name] = arrays.as_plane(load_array(flags[name]), name)
            if name == "mask":
                flags.setdefault("size", min(max(*flags[name].shape, 32), 512))
    return from_flat(flags, base)


def files_read(flags: Flags, source: Source) -> list[Path]:
    """The files that a command reads, which its output must not replace."""
    return [*source.files(), *(Path(flags[name]) for name in _FROM_FILES if name in flags)]


def numbers(text: str, flag: str) -> list[float]:
    """The numbers in a flag's value, such as `0.1,0.5`."""
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text[:60]!r}.") from None


def warn(text: str) -> None:
    """Print a warning on standard error, in colour on a terminal."""
    Console(stderr=True, soft_wrap=True, highlight=False).print(f"[bold yellow]Warning:[/] {escape(text)}", emoji=False)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*header, box=None, header_style="bold", pad_edge=False)
    for row in rows:
        table.add_row(
            *("" if cell is None else f"{cell:.5g}" if isinstance(cell, float) else escape(str(cell)) for cell in row)
        )
    Console(width=None if sys.stdout.isatty() else 200).print(table)
