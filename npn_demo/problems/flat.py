"""An experiment as flat names and values: the form that flags, links and the page's controls share."""

from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo

from ..core.errors import InputError, unknown
from ..solvers import offered
from ..tasks import TASKS, task_named
from .experiment import Experiment

OWN_FIELDS: dict[str, FieldInfo] = {name: field for name, field in Experiment.model_fields.items() if name != "task"}


def task_fields() -> dict[str, FieldInfo]:
    """The settings of all tasks, the user's own among them. Where two share a name, the earlier task's."""
    fields = {name: field for task in reversed(TASKS.values()) for name, field in task.model_fields.items()}
    return {name: field for name, field in fields.items() if name != "name"}


def from_flat(values: Mapping[str, Any], base: Experiment | None = None) -> Experiment:
    """The experiment with these `values`, and those of `base` for the rest. A value of None counts as not given."""
    given = {name: value for name, value in values.items() if value is not None}
    if base is None:
        return _experiment(given)
    if given.get("task", base.task.name) == base.task.name:
        # A value that repeats the base's changes nothing, however it is spelt, so it must not discard the tuning.
        before, after = base.flat(), _experiment(_laid_over(given, base)).flat()
        given = {name: value for name, value in given.items() if name not in before or after.get(name) != before[name]}
    return _experiment(_laid_over(given, base))


def _laid_over(given: dict[str, Any], base: Experiment) -> dict[str, Any]:
    same_task = given.get("task", base.task.name) == base.task.name
    kept = {name: value for name, value in base.flat().items() if same_task or name in ("noise", "seed", "solver")}
    if given.keys() - {"gamma", "strength", "iterations", "step", "seed", "task", "warm_start"}:
        kept.pop("tuned", None)  # they were tuned for other settings
    if "noise" in given:
        kept.pop("snr", None)
    return kept | given


def _experiment(given: dict[str, Any]) -> Experiment:
    task, of_tasks = task_named(given.pop("task", "mri")), task_fields()
    for key in given:
        if key in of_tasks and key not in task.model_fields:
            own = ", ".join(field for field in task.model_fields if field != "name")
            raise InputError(f"{key} does not apply to {task.title}, whose settings are: {own}.")
        if key not in of_tasks and key not in OWN_FIELDS:
            raise unknown("setting", key, [*of_tasks, *OWN_FIELDS])
    return Experiment(task(**{key: given.pop(key) for key in of_tasks if key in given}), **given)


def offered_experiment(settings: dict[str, Any]) -> Experiment:
    """`from_flat`, for a solver that is offered for its task with no weights of the user's own."""
    experiment = from_flat(settings)
    if experiment.solver not in (solvers := offered(experiment.task.family)):
        raise unknown(f"solver for {experiment.task.title}", experiment.solver, solvers)
    return experiment
