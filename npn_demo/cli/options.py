"""One flag for each field of an experiment, and the output that commands share."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.markup import escape
from rich.table import Table

from ..core.errors import InputError
from ..images.read import load_array
from ..nullspace import DESIGNS
from ..problems.experiment import Experiment
from ..problems.flat import OWN_FIELDS, TASK_FIELDS, from_flat
from ..solvers import SOLVERS
from ..solvers.denoisers import DENOISERS
from ..tasks import TASKS, arrays

Flags = dict[str, Any]
Command = Callable[..., None]
WeightsOption = Annotated[
    list[Path] | None, typer.Option(help="A checkpoint to use in place of a shipped one. May repeat.")
]

_FROM_FILES = ("mask", "kernel")


def _help(name: str) -> str:
    if name == "task":
        return f"{', '.join(TASKS)}. Default: mri."
    field = (TASK_FIELDS | OWN_FIELDS)[name]
    owners = [task for task in TASKS.values() if name in task.model_fields]
    tables: dict[str, Iterable[str]] = {"s_design": DESIGNS, "solver": SOLVERS, "denoiser": DENOISERS}
    choices = [*dict.fromkeys(tables.get(name, [choice for task in owners for choice in task.choices(name)]))]
    low, high = (owners[0] if owners else Experiment).bounds(name)
    extent = ", ".join(choices + ["a file"] * (name in _FROM_FILES)) if choices else ""
    extent = extent or ("" if high is None else f"{low:g} to {high:,.10g}")
    return " ".join(part for part in (field.description, extent and f"({extent})") if part)


def with_experiment_flags(only: Collection[str] | None = None) -> Callable[[Command], Command]:
    """Replace a command's `flags` parameter by the experiment's flags, whose text it then receives as a dictionary.

    A parameter that is a dataclass is likewise replaced by its fields, so that commands can share a group of flags.
    """
    names = ["task", *TASK_FIELDS, *(name for name in OWN_FIELDS if only is None or name in only)]

    def decorate(command: Command) -> Command:
        declared = list(inspect.signature(command).parameters.values())[1:]
        groups: dict[str, Any] = {
            one.name: one.annotation for one in declared if dataclasses.is_dataclass(one.annotation)
        }
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            flags = {name: value for name in names if (value := values.pop(name)) is not None}
            grouped = {name: group(**{key: values.pop(key) for key in members[name]}) for name, group in groups.items()}
            command(flags, **grouped, **values)

        own = [member for each in declared for member in members.get(each.name, {each.name: each}).values()]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    str | None, typer.Option(help=_help(name), metavar="VALUE", rich_help_panel="Experiment")
                ],
            )
            for name in names
        ]
        wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return wrapper

    return decorate


def names_a_file(flag: str, value: str) -> bool:
    """A mask or kernel that is no known name may be a file."""
    named = any(value in task.choices(flag) for task in TASKS.values() if flag in task.model_fields)
    return bool(value and not named and not arrays.is_packed(value) and (Path(value).suffix or Path(value).is_file()))


def experiment_from(flags: Flags, base: Experiment | None = None) -> Experiment:
    """The longer side of a mask from a file is the default size."""
    flags = dict(flags)
    for name in _FROM_FILES:
        if names_a_file(name, flags.get(name, "")):
            flags[name] = arrays.as_plane(load_array(flags[name]), name)
            if name == "mask":
                flags.setdefault("size", min(max(*flags[name].shape, 32), 512))
    return from_flat(flags, base)


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text[:60]!r}.") from None


def warn(text: str) -> None:
    """Set apart from the notes by its first word, and on a terminal by its colour."""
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
