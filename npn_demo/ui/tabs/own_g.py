"""A visitor's checkpoints as the browser is told of them, and the one of them that a tab uses as its G."""

import contextlib
import functools
import uuid
from pathlib import Path

from ...checkpoints.checkpoint import Checkpoint, load_checkpoint, read_header
from ...checkpoints.recipe import Recipe, tasks_of
from ...core.errors import InputError
from ...core.files import check_file
from ...tasks import COMPLEX, Sensing, Task, arrays
from ..serving import Policy, Snapshot, Visitor
from ..serving.shelves import Shelf, origin_of

_MOST_LISTED = 100
_SIMULATED_COILS = 4


def check_size(recipe: Recipe, policy: Policy) -> None:
    if (count := recipe.architecture.parameter_count()) > policy.parameters:
        raise InputError(f"This network has {count:,} parameters, over this server's limit of {policy.parameters:,}.")


def open_g(file: Path, policy: Policy) -> Checkpoint:
    checkpoint = load_checkpoint(check_file(file, policy.checkpoint_bytes))
    if (role := checkpoint.header.recipe.role) != "g":
        raise InputError(f"{file.name!r} is a checkpoint for the role {role!r}, not a G.")
    check_size(checkpoint.header.recipe, policy)
    return checkpoint


def own_file(visitor: Visitor) -> Path:
    if "g" not in visitor.files:
        raise InputError("No checkpoint is chosen. Train one, load one, or choose one from the list.")
    return visitor.files["g"]


def tasks_served(recipe: Recipe) -> list[Task]:
    return [recipe.sensing.task] if recipe.sensing else [task() for task in tasks_of(recipe.family)]


def in_words(sensing: Sensing) -> str:
    """Such as "MRI (radial, acceleration 8, size 128)". After the task's first two, only changed settings."""
    task, usual = sensing.task, Sensing(sensing.task).sensing()
    own = task.model_dump(exclude={"name", *task.unused()})
    named = [name for name in own if name in [*own][:2] or own[name] != type(task).model_fields[name].default]
    values = {name: own[name] for name in named} | {"size": sensing.side}
    others = {"S": "design", "p/n": "p_ratio", "noise": "noise", "seed": "seed"}
    values |= {
        title: value for title, name in others.items() if (value := getattr(sensing, name)) != getattr(usual, name)
    }

    def word(name: str, value: object) -> str:
        if isinstance(value, str) and arrays.is_packed(value):
            return f"own {name}"
        return (
            str(value)
            if isinstance(value, str) and name in own
            else f"{name} {value:g}"
            if isinstance(value, float)
            else f"{name} {value}"
        )

    return f"{task.title} ({', '.join(word(name, value)[:30] for name, value in values.items())})"


def purpose_of(recipe: Recipe) -> str:
    if recipe.sensing is not None:
        return in_words(recipe.sensing)
    kind = "complex scans" if recipe.family == COMPLEX else "any settings"
    return f"{', '.join(task.title for task in tasks_served(recipe))} ({kind})"


def title_of(recipe: Recipe, file: Path) -> str:
    return f"{purpose_of(recipe)} {origin_of(file)}"


def described(file: Path) -> Snapshot:
    return _described(file, file.stat().st_mtime_ns)


@functools.lru_cache(maxsize=2 * _MOST_LISTED)
def _described(file: Path, modified: int) -> Snapshot:
    header = read_header(file)
    recipe, shape = header.recipe, header.recipe.architecture
    if recipe.role != "g":
        raise InputError(f"{file.name!r} is not a G.")
    tasks, error = [task.name for task in tasks_served(recipe)], header.validation.get("relative_error")
    # A complex G has nothing to work on in a simulation with one coil, whose image is real.
    needs = {"coils": _SIMULATED_COILS} if recipe.family == COMPLEX else {}
    return {
        "name": file.name,
        "title": title_of(recipe, file),
        "text": f"{shape.kind}, {shape.parameter_count():,} parameters, from step {header.step}"
        + ("" if error is None else f", held-out error {error:.0%}"),
        "time": modified // 10**6,
        "settings": recipe.sensing.flat() if recipe.sensing else {"task": tasks[0], **needs},
        "needs": needs,
        "tasks": tasks,
        "dedicated": recipe.sensing is not None,
    }


def listing(shelf: Shelf) -> list[Snapshot]:
    """Files that are no G, or are for a task that is not loaded, are left out."""
    entries = []
    for file in shelf.files()[:_MOST_LISTED]:
        with contextlib.suppress(InputError, OSError):
            entries.append({key: described(file)[key] for key in ("name", "title", "text", "time")})
    return entries


def adopt(file: Path, visitor: Visitor, policy: Policy) -> None:
    """Make a checkpoint from the shelf this tab's G. The tab has a copy, since a training may still be writing it."""
    open_g(file, policy)
    about = described(file)
    visitor.add_file("g", file, f"g-{about['tasks'][0]}.safetensors")
    visitor.g = about | {"id": uuid.uuid4().hex}
