"""A resumed training goes on as it began. What the user states may repeat its settings, and may not change them."""

from collections.abc import Mapping
from typing import Any

from ..checkpoints.recipe import Recipe, tasks_of
from ..core.errors import InputError
from ..problems.experiment import Experiment
from ..problems.flat import from_flat
from ..tasks import Sensing

_WAY_OUT = "Leave that out to go on with it, or train a new one that starts --from it."


def _stated(experiment: Experiment) -> dict[str, Any]:
    names = (experiment.model_fields_set & Sensing.model_fields.keys()) | experiment.task.model_fields_set
    return {name: value for name, value in experiment.flat().items() if name in names}


def experiment_to_resume(recipe: Recipe, stated: Experiment | None) -> Experiment:
    """How to undersample raw scans: as the checkpoint says, with what is stated laid over that."""
    trained = recipe.sensing
    tasks = [trained.task] if trained else [task() for task in tasks_of(recipe.family)]
    base = Experiment(tasks[0], trained.s_design, trained.p_ratio, trained.size) if trained else Experiment(tasks[0])
    if stated is None:
        return base
    if stated.task.name not in [task.name for task in tasks]:
        raise InputError(
            f"This checkpoint was trained for {' and '.join(task.title for task in tasks)}, so it cannot be resumed "
            f"for {stated.task.title}. Leave the task out to go on with it, or train a new one under another name."
        )
    return from_flat(_stated(stated), base)


def check_same(recipe: Recipe, stated: Experiment | None, meant: Sensing | None, options: Mapping[str, Any]) -> None:
    """`meant` is what `stated` comes to on this data. `options` are those given of the network and its role."""
    shape = recipe.architecture
    was, now = {"family": recipe.family, "role": recipe.role, "network": shape.kind, **dict(shape)}, dict(options)
    if "widths" in now:
        now["widths"] = tuple(now["widths"])
    if stated and meant and recipe.sensing:
        was |= {"p_ratio": recipe.sensing.task.default_p_ratio} | recipe.sensing.flat()
        now |= {name: value for name, value in meant.sensing().flat().items() if name in _stated(stated)}
    for name, value in now.items():
        if was.get(name) != value:
            raise InputError(f"This checkpoint has {name}={was.get(name)!s:.30}, not {value!s:.30}. {_WAY_OUT}")
