"""Checks what the browser sends, in a request or a link, and turns it into an experiment and a source.

The browser never sends a path. It names a file by the key that it was given, which works only for its own visitor.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from ..core.errors import InputError, unknown
from ..io.samples import NAMES, default_sample
from ..problems.experiment import Experiment, from_flat, offered_experiment
from ..problems.source import Source
from ..solve.planting import MOST_DETAILS, Detail
from ..tasks import TASKS
from .schema import choices_of, labelled_errors
from .serving import Plan, Steps, Visitor, Work

OPENING = {"task": "ct"}
"""What the bare address shows. A link that names no task means MRI."""
_NAVIGATION = ("controls", "tab", "tour", "show", "details")
_ADDED_BY_OTHERS = ("view", "embed", "logs", "fbclid", "gclid")
_SCAN_OPTIONS = ("array", "undersample", "axis", "geometry", "axes")
_SPOKES = ("golden", "uniform")
_COMPANION_FILES = ("companion", "coil_maps", "flat", "dark", "trajectory")


def own_file(visitor: Visitor, key: str) -> Path:
    if key not in visitor.files:
        raise InputError("The server no longer has your file, as happens after a lost connection. Drop it again.")
    return visitor.files[key]


def sample_source(name: Any, others: Mapping[str, Path]) -> Source:
    """A packaged sample, or one of a course's `others`. Those count as files, so that a saved run holds its image."""
    if not isinstance(name, str) or name not in (*NAMES, *others):
        raise unknown("sample", name, (*NAMES, *others))
    return Source(image=others[name]) if name in others else Source(sample=name)


def read_request(asked: dict[str, Any], visitor: Visitor) -> tuple[Experiment, Source]:
    """The experiment and the source that a panel's request describes. `static/state.js` writes it."""
    settings = asked["settings"] if isinstance(asked.get("settings"), dict) else {}
    with labelled_errors(Experiment, TASKS.get(str(settings.get("task")), Experiment)):
        experiment = from_flat(settings)
    image = asked.get("image") or default_sample(experiment.task)

    keys = asked["files"] if isinstance(asked.get("files"), dict) else {}

    def own(role: str) -> Path:
        return own_file(visitor, str(keys.get(role)))

    weights = (own_file(visitor, "g"),) if asked.get("own_g") else (own("weights"),) if "weights" in keys else ()
    shared: dict[str, Any] = {"crop": asked.get("crop"), "weights": weights}
    if image == "upload":
        return experiment, Source(
            image=own("image"), slice_number=asked.get("slice"), array=asked.get("array"), **shared
        )
    if image == "measurement":
        beside: dict[str, Any] = {kind: own(kind) for kind in _COMPANION_FILES if kind in keys}
        stated = asked.get("scan")
        scan = {name: stated[name] for name in _SCAN_OPTIONS if name in stated} if isinstance(stated, dict) else {}
        if isinstance(stated, dict) and stated.get("trajectory") in _SPOKES:  # any other text would be read as a path
            beside.setdefault("trajectory", stated["trajectory"])
        return experiment, Source(
            measurement=own("measurement"), slice_number=asked.get("slice"), **beside, **scan, **shared
        )
    return experiment, sample_source(image, visitor.samples).replace(**shared)


def read_details(given: Any) -> tuple[Detail, ...]:
    """The details to plant, from a list of their fields."""
    if not isinstance(given, list) or not 0 < len(given) <= MOST_DETAILS or any(type(d) is not dict for d in given):
        raise InputError(f"Plant from 1 to {MOST_DETAILS} details.")
    return tuple(Detail(**each) for each in given)


def _linked_details(text: str) -> list[dict[str, Any]]:
    """Parse a link's details. Each is `kind_angle_contrast_x_y_x_y…`, with `*` between them."""

    def named(kind: str, *numbers: str) -> dict[str, Any]:
        if len(numbers) < 4 or len(numbers) % 2:
            raise InputError("A planted detail needs its kind, angle and contrast, and two numbers for each point.")
        angle, contrast, *places = numbers
        return {
            "kind": kind,
            "angle": angle,
            "contrast": contrast,
            "points": [*zip(places[::2], places[1::2], strict=True)],
        }

    return [detail.model_dump() for detail in read_details([named(*each.split("_")) for each in text.split("*")])]


def _with_choices(values: dict[str, str]) -> dict[str, Any]:
    """Convert a link's text to the task's choices, which may be numbers, or True and False."""

    def typed(name: str, text: str) -> Any:
        task = TASKS.get(values.get("task", ""))
        choices = choices_of(task, name) if task and name in task.model_fields else []
        spelt = {text, text.capitalize(), f"{text}.0"}
        return next((choice for choice in choices if not isinstance(choice, str) and str(choice) in spelt), text)

    return {name: typed(name, text) for name, text in values.items()}


def read_link(query: str, samples: Mapping[str, Path] | None = None) -> dict[str, Any]:
    """The settings in a URL's query. A damaged link gives the defaults, and a warning that says why."""
    pairs = parse_qsl(query.removeprefix("?"), keep_blank_values=True)
    ours = {name: text for name, text in pairs if name not in _ADDED_BY_OTHERS and not name.startswith(("__", "utm_"))}
    if not ours.keys() - {"details"}:
        return {"settings": OPENING}
    values = {name: text for name, text in ours.items() if name not in _NAVIGATION}
    try:
        image, crop = values.pop("image", None), values.pop("crop", None)
        planted = {"details": _linked_details(values.pop("plant"))} if "plant" in values else {}
        experiment = offered_experiment(_with_choices(values))
        if image is not None:
            sample_source(image, samples or {})
        box = Source().replace(crop=crop.split(",") if crop else None).crop
    except InputError as error:
        fault = "is damaged" if values.get("task", "mri") in TASKS else "names a task that is not loaded"
        return {"settings": {"task": "mri"}, "warning": f"This link {fault}, so these are the defaults. {error}"}
    settings = {name: value for name, value in experiment.flat().items() if name in values or name == "task"}
    if experiment.design != experiment.task.designs[0]:  # p/n alone can imply one
        settings["s_design"] = experiment.design
    return {"settings": settings, "image": image, "crop": box, **planted}


def plan_of(function: Callable[..., Steps], ticks: bool = False, **options: Any) -> Plan:
    """The plan that calls `function(experiment, source)`. With `ticks`, the names of the ticked boxes follow."""

    def plan(asked: dict[str, Any], visitor: Visitor) -> Work:
        names = asked["ticked"] if isinstance(asked.get("ticked"), list) else []
        more = [tuple(dict.fromkeys(map(str, names[:64])))] if ticks else []
        return Work(function, (*read_request(asked, visitor), *more), **options)

    return plan
