"""An experiment as flat names and values: the form that flags, links and the page's controls share."""

from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo

from ..core.errors import InputError, unknown
from ..tasks import TASKS
from .experiment import Experiment

TASK_FIELDS: dict[str, FieldInfo] = {
    name: field for task in reversed(TASKS.values()) for name, field in task.model_fields.items() if name != "name"
}
OWN_FIELDS: dict[str, FieldInfo] = {name: field for name, field in Experiment.model_fields.items() if name != "task"}


def from_flat(values: Mapping[str, Any], base: Experiment | None = None) -> Experiment:
    """`values` laid over `base`. None means "not given"."""
    given = {name: value for name, value in values.items() if value is not None}
    if base is not None:
        same_task = given.get("task", base.task.name) == base.task.name
        kept = {name: value for name, value in base.flat().items() if same_task or name in ("noise", "seed", "solver")}
        if given.keys() - {"gamma", "strength", "iterations", "step", "seed", "task"}:
            kept.pop("tuned", None)  # they were tuned for other settings
        if "noise" in given:
            kept.pop("snr", None)
        given = kept | given
    name = given.pop("task", "mri")
    if not isinstance(name, str) or name not in TASKS:
        raise unknown("task", name, TASKS)
    task = TASKS[name]
    for key in given:
        if key in TASK_FIELDS and key not in task.model_fields:
            own = ", ".join(field for field in task.model_fields if field != "name")
            raise InputError(f"{key} does not apply to {task.title}, whose settings are: {own}.")
        if key not in TASK_FIELDS and key not in OWN_FIELDS:
            raise unknown("setting", key, [*TASK_FIELDS, *OWN_FIELDS])
    return Experiment(task(**{key: given.pop(key) for key in TASK_FIELDS if key in given}), **given)
