"""The Geometry tab: the whole method in three dimensions."""

from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...studies.toy.world import Scene, World
from ..figures.toy import toy_steps
from ..schema import describe_field
from ..serving.service import Service, Work
from ..serving.visitors import Visitor
from ..widget import widget


def _plan(asked: dict[str, Any], visitor: Visitor) -> Work:
    values = asked.get("toy")
    if not isinstance(values, dict):
        raise InputError("The toy's settings are missing.")
    world, scene = (model(**{k: v for k, v in values.items() if k in model.model_fields}) for model in (World, Scene))
    return Work(toy_steps, (world, scene))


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
