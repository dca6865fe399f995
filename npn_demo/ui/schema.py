"""The controls, described for the browser from the same fields that check their values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, get_args, get_origin

from ..checkpoints import store
from ..core.errors import InputError
from ..core.settings import Settings
from ..io.samples import SAMPLES
from ..modalities import kind_name
from ..nullspace import DESIGNS, designs_for
from ..problems.experiment import OWN_FIELDS, Experiment
from ..solvers import SOLVERS, offered
from ..solvers.base import Solver
from ..solvers.denoisers import DENOISERS
from ..studies.comparison import entries
from ..tasks import TASKS, Task, shipped_tasks
from .bundling import load_glossary
from .lessons import Course

_NPN = "#d9690f"  # legible on both themes
_DATA = rf"\tfrac12\|Hx - y\|^2 \textcolor{{{_NPN}}}{{\;+\; \tfrac\gamma2\|Sx - G(y)\|^2}}"
_GRADIENT = rf"H^\top(Hz - y) \textcolor{{{_NPN}}}{{\;+\; \gamma S^\top(Sz - G(y))}}"


def choices_of(model: type[Settings], name: str) -> list[Any]:
    """The values that a field may take, if it is a choice. In a user's own task they need not be strings."""
    annotation = model.model_fields[name].annotation
    return model.choices(name) if get_origin(annotation) is not Literal else list(get_args(annotation))


def describe_field(model: type[Settings], name: str) -> dict[str, Any]:
    field, (low, high) = model.model_fields[name], model.bounds(name)
    return {
        "name": name,
        "title": field.title,
        "help": field.description,
        "default": field.default,
        "choices": choices_of(model, name),
        "min": low,
        "max": high,
        "integer": int in (kinds := {field.annotation, *get_args(field.annotation)}),
        "switch": bool in kinds,
        "text": str in kinds,
    }


@contextmanager
def labelled_errors(*models: type[Settings]) -> Iterator[None]:
    """Make an `InputError` name a field of `models` by its control's label, since a visitor sees no other name."""
    try:
        yield
    except InputError as error:
        labels = {name: f"“{f.title}”" for model in models for name, f in model.model_fields.items() if f.title}
        raise InputError(re.sub(r"\w+(?= must|: it should)", lambda m: labels.get(m[0], m[0]), str(error))) from None


def _small_g(kind: type[Task]) -> dict[str, Any] | None:
    """The settings that must keep these values for the small G to serve the task. None if it never does."""

    def ships(**settings: Any) -> bool:
        return store.has(f"twin-{kind.model_construct(**settings).networks}")

    highest = {name: high for name in kind.model_fields if (high := kind.bounds(name)[1]) is not None}
    needed = {name: kind.model_fields[name].default for name, high in highest.items() if not ships(**{name: high})}
    return needed if ships() else None


def _task(kind: type[Task], course: Course) -> dict[str, Any]:
    fields = sorted(
        (describe_field(kind, name) for name in kind.model_fields if name != "name"), key=lambda f: not f["choices"]
    )
    choice: dict[str, Any] = fields[0] if fields and kind in shipped_tasks() else {"choices": ()}
    return {
        "title": kind.title,
        "own": kind not in shipped_tasks(),
        "fields": fields,
        "unused": {value: sorted(kind(**{choice["name"]: value}).unused()) for value in choice["choices"]},
        "designs": designs_for(kind),
        "solvers": offered(kind.family),
        "samples": [*SAMPLES[kind.family], *course.samples_for(kind.family)],
        "measurement": kind_name(kind),
        "for_real": kind.real_data.settings,
        "size": kind.sizes.default,
        "largest": kind.sizes.largest,
        "p_ratio": kind.default_p_ratio,
        "amount_setting": kind.amount_measured.setting,
        "small_g": _small_g(kind),
        "methods": {name: entry.title for name, entry in entries(kind.family).items()},
    }


def formula(solver: Solver) -> str:
    """The objective and the update step, as Markdown."""
    update = solver.update.replace(r"\DATA", _DATA).replace(r"\GRADIENT", _GRADIENT)
    return rf"**Objective** $$\min_x\; {_DATA} + {solver.prior}$$" + f"\n\n**Each step** $${update}$$"


def schema(course: Course | None = None) -> dict[str, Any]:
    """All that `static/form.js` needs to build the controls."""
    return {
        "tasks": {name: _task(kind, course or Course()) for name, kind in TASKS.items()},
        "fields": {name: describe_field(Experiment, name) for name in OWN_FIELDS},
        "designs": {name: {"title": d.title, "help": d.help, "sized": d.sized} for name, d in DESIGNS.items()},
        "solvers": {
            name: {
                "title": s.title,
                "help": s.help,
                "iterations": s.iterations,
                "most": s.most_iterations,
                "uses": [*s.uses, *s.knobs],
                "formula": formula(s),
            }
            for name, s in SOLVERS.items()
        },
        "glossary": load_glossary(),
        "denoisers": {name: choice.title for name, choice in DENOISERS.items()},
    }
