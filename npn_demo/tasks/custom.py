"""Tasks whose H is a user's own code, which `define_task` makes from a function."""

import functools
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
from ..operators import Operator, adapted, as_operator, images_for
from .base import RealData, Task, TrainedFor
from .mri import COMPLEX

_NAME = re.compile(r"[a-z][a-z0-9_-]{0,39}", re.ASCII | re.IGNORECASE)
_IMAGES = ("photos", "mri", "ct")
RESERVED = {"image", "crop", "controls", "tab", "tour", "show", "plant", "view", "embed", "logs"}
"""Link parameters, which a task's settings may not be named after. `Experiment` adds its own fields."""
_seeding = threading.Lock()


class Custom(Task):
    """The base of users' tasks, and the task of `custom_problem`. Its tuned settings serve any task that has none."""

    name: str = Field(default="custom", kw_only=True)

    photographic: ClassVar[bool] = True
    mixes_channels: ClassVar = True
    function: ClassVar[Callable[..., Any] | None] = None
    real_data: ClassVar = RealData(kind="array", assumptions="H, and that y is in its units")
    trained_for: ClassVar = TrainedFor(sizes=(32, 512), this_operator=False)

    @staticmethod
    @functools.cache
    def of(images: str) -> "Custom":
        """The task of one operator that the user built, for this kind of images."""
        if images == Custom.family:
            return Custom()
        return _for_images(pydantic.create_model("Custom", __base__=Custom), images)()

    @property
    def is_users_code(self) -> bool:
        return True

    @property
    def networks(self) -> str:
        """Training draws its examples as it does for photos, whatever the images."""
        return "photos"

    def networks_for(self, H: Operator) -> str:
        return COMPLEX if self.has_complex_network and H.is_complex else self.family

    @property
    def seeded(self) -> bool:
        return True

    def operator(self, shape: tuple[int, ...], seed: int, device: torch.device) -> Operator:
        shape = (1, *shape)[-3:]
        if (function := type(self).function) is None:
            raise InputError("This problem's H was given for one image. To build it for others, use define_task.")
        with users_code(f"The task {self.name!r}, for shape {shape},"), _seeded(seed), device:
            physics = function(shape, **self.model_dump(exclude={"name"}))
        image = torch.zeros(1, *shape, device=device)
        try:
            return as_operator(physics, image, self.family)
        except InputError as error:
            if shape[0] != 1 or "mri" not in (self.family, images_for(physics)):
                raise
            try:  # as DeepInverse's MRI does, it may take the real and the imaginary part as two channels
                return adapted(physics, image.repeat(1, 2, 1, 1), self.family).real_only()
            except InputError:
                raise error from error.__cause__


def checked_images(images: object) -> str:
    if not isinstance(images, str) or images not in _IMAGES:
        raise unknown("kind of images", images, _IMAGES)
    return images


def _for_images(kind: type[Custom], images: str) -> type[Custom]:
    kind.family, kind.photographic, kind.scan = images, images == "photos", images != "photos"
    kind.non_negative, kind.has_complex_network = images == "ct", images == "mri"
    return kind


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators for a while, so that a user's H is the same in a run, its replay and training."""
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
    """A subclass of `Custom` whose fields are the parameters of `function`."""
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name == "custom":
        raise InputError('A task needs a name of letters, digits and hyphens, as in @npn.define_task("my-camera").')
    checked_images(images)
    parameters = list(inspect.signature(function).parameters.values()) if inspect.isfunction(function) else []
    if not parameters:
        raise InputError("define_task goes on a function whose first parameter is the image's shape, (C, H, W).")
    with users_code(f"Reading the annotations of {function.__name__}"):
        hints = typing.get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {each.name: _field(each, hints.get(each.name)) for each in parameters[1:]}
    fields["name"] = (Literal[name], Field(default=name, kw_only=True))
    kind = pydantic.create_model(
        function.__name__, __base__=Custom, __module__=function.__module__, __doc__=function.__doc__, **fields
    )
    kind.function, kind.title = staticmethod(function), re.sub("[-_]", " ", name[0].upper() + name[1:])
    defaults = {key: kind.model_fields[key].default for key in fields}
    _for_images(kind, images)(**defaults)  # they must pass their own checks
    return kind


def _field(parameter: inspect.Parameter, hint: Any) -> tuple[Any, Any]:
    """The pydantic field for a parameter. It gets a title and a line of help where its annotation gives none."""
    name, default = parameter.name, parameter.default
    is_taken = name in RESERVED or name in Task.model_fields or hasattr(Custom, name)
    if is_taken or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(f"{name!r} already has a meaning among the settings and flags. Rename that parameter.")
    if not isinstance(default, bool | int | float | str):
        raise InputError(
            f"The parameter {name!r} needs a default that is a number, a word, True or False, since it becomes a "
            "control and a flag. Keep arrays in the function, or name their file."
        )
    given = FieldInfo.from_annotated_attribute(hint or type(default), default)
    title, about = given.title or name.replace("_", " ").capitalize(), f"The task's own setting {name}."
    return hint or type(default), Field(default, title=title, description=given.description or about)
