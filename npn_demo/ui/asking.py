"""What the browser asks for, checked. It names files by kind only, and gets its own visitor's."""

from typing import Any
from urllib.parse import parse_qsl

from ..errors import InputError, unknown
from ..experiment import Experiment
from ..flat import from_flat
from ..samples import default_sample, sample_path
from ..solvers import SOLVERS, offered
from ..source import Source
from .serving.visitors import Visitor

_NOT_SETTINGS = ("controls", "tab", "view", "embed", "logs", "fbclid", "gclid")


def read_ask(asked: dict[str, Any], visitor: Visitor) -> tuple[Experiment, Source]:
    settings = asked.get("settings")
    experiment = from_flat(settings if isinstance(settings, dict) else {})
    image = asked.get("image") or default_sample(experiment.task)

    def own(kind: str) -> Any:
        if kind not in visitor.files:
            raise InputError("Your file is no longer on the server, as happens after a lost connection. Load it again.")
        return visitor.files[kind]

    shared: dict[str, Any] = {"crop": asked.get("crop"), "weights": (own("g"),) if asked.get("own_g") else ()}
    if image == "upload":
        return experiment, Source(image=own("image"), slice_number=asked.get("slice"), **shared)
    if image == "measurement":
        return experiment, Source(measurement=own("measurement"), companion=visitor.files.get("companion"), **shared)
    sample_path(image)
    return experiment, Source(sample=image, **shared)


def needed_denoiser(experiment: Experiment) -> str:
    return experiment.denoiser if "denoiser" in SOLVERS[experiment.solver].uses else ""


def read_link(query: str) -> dict[str, Any]:
    """The settings in a URL's query. A damaged link gives the defaults, and a warning that says why."""
    pairs = parse_qsl(query.removeprefix("?"), keep_blank_values=True)
    values = {name: value for name, value in pairs if name not in _NOT_SETTINGS and not name.startswith(("__", "utm_"))}
    try:
        image, crop = values.pop("image", None), values.pop("crop", None)
        experiment = from_flat(values)
        if experiment.solver not in offered(experiment.task.family):
            raise unknown(f"solver for {experiment.task.title}", experiment.solver, offered(experiment.task.family))
        if image is not None:
            sample_path(image)
        box = Source().replace(crop=crop.split(",") if crop else None).crop
    except InputError as error:
        return {"settings": {"task": "mri"}, "warning": f"This link is damaged, so these are the defaults. {error}"}
    settings = {name: value for name, value in experiment.flat().items() if name in values or name == "task"}
    return {"settings": settings, "image": image, "crop": box}


def ticked(asked: dict[str, Any]) -> tuple[str, ...]:
    names = asked.get("ticked")
    return tuple(dict.fromkeys(map(str, names[:64]))) if isinstance(names, list) else ()
