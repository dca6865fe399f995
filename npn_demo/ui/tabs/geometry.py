"""The Geometry tab: the whole method in three dimensions."""

import re
from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...core.settings import Settings
from ...studies.toy.world import Scene, World
from ..figures.toy import toy_steps
from ..schema import describe_field
from ..serving.service import Service, Work
from ..serving.visitors import Visitor
from ..widget import widget


def _read(model: type[Settings], values: dict[str, Any]) -> Settings:
    """An error calls a value what its control is called, since these have no flags and no links."""
    try:
        return model(**{name: value for name, value in values.items() if name in model.model_fields})
    except InputError as error:
        name = rf"\b({'|'.join(model.model_fields)})(?= must|:)"
        raise InputError(re.sub(name, lambda found: f"“{model.model_fields[found[1]].title}”", str(error))) from None


def _plan(asked: dict[str, Any], visitor: Visitor) -> Work:
    values = asked.get("toy")
    if not isinstance(values, dict):
        raise InputError("The toy's settings are missing.")
    return Work(toy_steps, (_read(World, values), _read(Scene, values)))


def build(service: Service) -> None:
    fields = [describe_field(model, name) for model in (World, Scene) for name in model.model_fields]
    service.connect(widget("geometry", "geometry", fields=fields), "geometry", _plan)
    gr.Markdown(
        "Each measurement confines the point to a plane, and two planes meet in the **null line**: every point on it "
        "explains `y` equally well. G has seen the surface, so from `y` it predicts how far along that line the point "
        "lies. That is the third plane.\n\nThe two small views set G against a **direct network**, which predicts all "
        "three coordinates. Both see `y`, both start from the point of the null line that is nearest the origin, and "
        "both have 201 parameters. They train here, now, from five random starts (seeds); the views show the first. "
        "*Projections* is the paper's Figure 1(a): the position along the null line, `Sx`, above the two measured "
        "numbers. Errors are root mean square distances from the true point, ± over seeds.",
        elem_classes="aside",
    )
