"""Tasks whose H is the user's own code."""

import inspect
import keyword
import random
import re
import threading
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Literal

import numpy as np
import pydantic
import torch
from pydantic import Field
from pydantic.fields import FieldInfo

from ..core.errors import InputError, unknown, users_code
from ..operators import Operator, Shape
from ..operators.checks import as_operator
from .base import Task

_NAME = re.compile(r"[a-z][a-z0-9_-]{0,39}", re.ASCII | re.IGNORECASE)
_IMAGES = ("photos", "mri", "ct")
RESERVED = {"image", "crop", "controls", "tab", "tour", "show", "plant", "view", "embed", "logs"}
"""Names that links use, beside which a task's settings stand. `Experiment` adds those of its own."""
_seeding = threading.Lock()


class Custom(Task):
    """The task of a problem whose H was given as an object. Its tuned settings serve every task that has none."""

    name: str = Field(default="custom", kw_only=True)

    measurement: ClassVar = "array"
    assumptions: ClassVar = "H, and that y is in its units"
    photographic: ClassVar[bool] = True
    is_own: ClassVar = True
    trained_sizes: ClassVar = (32, 512)
    function: ClassVar[Callable[..., Any] | None] = None

    @property
    def networks(self) -> str:
        return "photos"

    @property
    def seeded(self) -> bool:
        return True

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Operator:
        return self.operator_on(1, shape, seed, device)

    def operator_on(self, channels: int, shape: Shape, seed: int, device: torch.device) -> Operator:
        if (function := type(self).function) is None:
            raise InputError("This problem's H was given for one image. To build it for others, use define_task.")
        with users_code(f"The task {self.name!r}, for shape {(channels, *shape)},"), _seeded(seed), device:
            physics = function((channels, *shape), **self.model_dump(exclude={"name"}))
        return as_operator(physics, torch.zeros(1, channels, *shape, device=device))


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Whatever the user draws at random is then the same in a run, in its replay, and in training."""
    with _seeding, torch.random.fork_rng():
        states = random.getstate(), np.random.get_state()
        for set_seed in (torch.manual_seed, random.seed, np.random.seed):
            set_seed(seed)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])


def task_from(function: Callable[..., Any], name: str, images: str) -> type[Task]:
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name == "custom":
        raise InputError('A task needs a name of letters, digits and hyphens, as in @npn.define_task("my-camera").')
    if images not in _IMAGES:
        raise unknown("kind of images", images, _IMAGES)
    parameters = list(inspect.signature(function).parameters.values()) if inspect.isfunction(function) else []
    if not parameters:
        raise InputError("define_task goes on a function whose first parameter is the image's shape, (C, H, W).")
    with users_code(f"Reading the annotations of {function.__name__}"):
        hints = typing.get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {each.name: _field(each, hints.get(each.name)) for each in parameters[1:]}
    fields["name"] = (Literal[name], Field(default=name, kw_only=True))
    kind = pydantic.create_model(
        function.__name__,
        __base__=Custom,
        __module__=function.__module__,
        __doc__=function.__doc__,
        **fields,
    )
    kind.function, kind.title = staticmethod(function), re.sub("[-_]", " ", name[0].upper() + name[1:])
    kind.family, kind.photographic, kind.scan = images, images == "photos", images != "photos"
    kind(**{key: kind.model_fields[key].default for key in fields})  # the defaults must pass their own checks
    return kind


def _field(parameter: inspect.Parameter, hint: Any) -> tuple[Any, Any]:
    """A title and a line of help, where `Annotated[..., Field(...)]` gives none."""
    name, default = parameter.name, parameter.default
    if (
        name in RESERVED
        or name in Task.model_fields
        or hasattr(Custom, name)
        or keyword.iskeyword(name)
        or name[0] == "_"
    ):
        raise InputError(f"{name!r} already has a meaning among the settings and flags. Rename that parameter.")
    if not isinstance(default, bool | int | float | str):
        raise InputError(
            f"The parameter {name!r} needs a default that is a number, a word, True or False, since it becomes a "
            "control and a flag. Keep arrays in the function, or name their file."
        )
    given = FieldInfo.from_annotated_attribute(hint or type(default), default)
    title, about = given.title or name.replace("_", " ").capitalize(), f"The task's own setting {name}."
    return hint or type(default), Field(default, title=title, description=given.description or about)
