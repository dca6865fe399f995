"""What a task provides. A new one needs only a `name` and `operator`: all else has a default that suits any H."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..core.settings import Settings
from ..operators import LinearMap, Operator, Shape
from ..operators.smooth import smooth_inverse
from ..operators.spectral import centred_fft, logarithmic
from .arrays import is_packed


class Sizes(NamedTuple):
    default: int = 128
    largest: int = 512


class Amount(NamedTuple):
    setting: str = ""
    ladder: tuple[float, ...] = ()


class Trained(NamedTuple):
    sizes: tuple[int, int] = (64, 256)
    noise: float = 0.1
    on_operator: bool = True
    this_operator: bool = True


class Real(NamedTuple):
    kind: str | None
    assumptions: str
    settings: dict[str, Any]
    fills_holes: bool


class Pictures:
    """How the page shows a task's measurements."""

    title: ClassVar[str] = "Your own problem"
    space: ClassVar[str] = "spectrum"
    """What to call the space in which `picture_space` draws."""
    reach_title: ClassVar[str] = ""
    """What to call the space of its operators' `reach`, if that is another."""

    def picture(self, operator: Any, values: Tensor) -> Tensor:
        """Values of H or S, (B, …), laid out as pictures (B, C, h, w)."""
        return operator.picture(values)

    def picture_space(self, operator: Any, x: Tensor) -> Tensor:
        """The part of `x` (1, C, H, W) that H or S sees, (1, h, w) in about [0, 1]. By default, on its spectrum."""
        return logarithmic(centred_fft(operator.visible(x).mean(1))[0].abs() * operator.reach())[None]

    def describe(self, H: Any) -> str:
        """What was really measured, in a few words."""
        return f"{H.rows / math.prod(H.shape):.2g} measurements a pixel"

    def describe_photo(self, H: Any, shape: Shape) -> str:
        """The same for a real photo of this shape, which H takes with a margin."""
        return self.describe(H)

    def label(self, H: Operator) -> str:
        """`describe`, after the mask's name if there is one."""
        mask = getattr(self, "mask", "")
        return ", ".join(filter(None, ["own mask" if is_packed(str(mask)) else str(mask), self.describe(H)]))

    def editable_mask(self, H: Any) -> np.ndarray | None:
        """What H measures, as a picture that could be drawn on and given back as `mask`."""
        return None


class RealData:
    """How a task takes real measurements."""

    measurement: ClassVar[str | None] = None
    """Their kind, by its name in `calibration.CALIBRATIONS`. Photographic tasks take photos."""
    assumptions: ClassVar[str] = "the task and its settings"
    """What to check when one does not fit H."""
    fills_holes: ClassVar[bool] = False
    """Whether it only fills in missing pixels."""
    for_real: ClassVar[dict[str, Any]] = {}
    """The settings that one most often has, where those are not the defaults."""

    @property
    def enlargement(self) -> int:
        """How many times larger the image is than a real photo of it, along each side."""
        return 1

    @property
    def margin(self) -> int:
        """How many pixels to add to a real photo's height and width, so that H wraps no border onto another."""
        return 14

    def with_holes(self, seen: np.ndarray, device: torch.device) -> Operator | None:
        """H for a real photo of which only the `seen` pixels are measured, if that is all that this task does to it."""
        return None


class Training:
    """Which images and networks a task has, and what those were trained on."""

    family: ClassVar[str] = "photos"
    """Tasks of one family share a G and their sample images."""
    photographic: ClassVar[bool] = False
    """Whether images keep their shape and colour. Otherwise they become grey squares."""
    scan: ClassVar[bool] = False
    """Whether images show one whole object on black. They are then padded to a square, not cropped."""
    non_negative: ClassVar[bool] = False
    """Whether no image can be below zero. The shipped denoiser is then held to that."""
    is_own: ClassVar[bool] = False
    """Whether its H is the user's own code. That may mix colours, and the shipped G has never met it."""
    trained_sizes: ClassVar[tuple[int, int]] = (64, 256)
    loudest: ClassVar[float] = 0.1
    """The most noise that its shipped G has met."""

    @property
    def networks(self) -> str:
        """The family of the weights that serve these settings."""
        return self.family

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        """Random settings, to train a G that serves them all."""
        return cls()

    def outside_training(self, H: Any) -> str | None:
        """How H differs from all that `draw` gives, if it does."""
        return None

    def untrained(self, H: Operator) -> tuple[str, ...]:
        """A large photo is only more of the crops that G knows. A large scan shows its object at another scale."""
        (low, high), side = self.trained_sizes, max(H.shape)
        if self.photographic:
            sizes = None if side >= low else f"sizes of {low} and more"
        else:
            sizes = None if low <= side <= high else f"sizes {low} to {high}"
        return tuple(filter(None, (sizes, self.outside_training(H))))


class Task(Settings, Pictures, RealData, Training, ABC):
    """One kind of measurement: its settings, H, and a cheap inverse of H."""

    name: str = Field(default="", kw_only=True)

    designs: ClassVar[tuple[str, ...]] = ("complement", "principal", "smooth")
    """The designs of S on offer. The first is the default."""
    small_design: ClassVar[str | None] = None
    """The design that is meant where p/n is given and no design is."""
    default_size: ClassVar[int] = 128
    largest_size: ClassVar[int] = 512
    default_p_ratio: ClassVar[float] = 0.1
    amount_setting: ClassVar[str] = ""
    """The setting that says how much is measured."""
    amount_ladder: ClassVar[tuple[float, ...]] = ()
    """Its values for a map of where NPN helps, from least measured to most."""

    sizes: ClassVar[Sizes]
    amount: ClassVar[Amount]
    trained: ClassVar[Trained]
    real: ClassVar[Real]
    mixes_channels: ClassVar[bool]
    amount_measured: ClassVar[Amount]
    trained_for: ClassVar[Trained]
    real_data: ClassVar[Real]

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        cls.sizes = Sizes(cls.default_size, cls.largest_size)
        cls.amount = Amount(cls.amount_setting, cls.amount_ladder)
        cls.trained, cls.mixes_channels = (
            Trained(cls.trained_sizes, cls.loudest, not cls.is_own, not cls.is_own),
            cls.is_own,
        )
        cls.real = Real(cls.measurement, cls.assumptions, cls.for_real, cls.fills_holes)
        cls.amount_measured, cls.trained_for, cls.real_data = cls.amount, cls.trained, cls.real

    @abstractmethod
    def operator(self, shape: Shape, seed: int, device: torch.device) -> Any:
        """H, an `Operator`, which treats each colour alike."""

    def operator_on(self, channels: int, shape: Shape, seed: int, device: torch.device) -> Operator:
        """H, for a task that needs to know the number of colours."""
        return self.operator(shape, seed, device)

    def inverse(self, H: Any, noise: float) -> LinearMap:
        """A cheap linear map from measurements to images: the linear reconstruction, and G's view of y."""
        return smooth_inverse(H, noise)

    def shared_operator(self, image: Tensor, seed: int) -> Operator:
        """H for images like this one, (B, C, H, W). Equal settings share it, with all that is worked out about it."""
        channels, height, width = image.shape[-3:]
        return _operator(self, channels if self.is_own else 1, (height, width), seed * self.seeded, image.device)

    def back(self, H: Operator, noise: float) -> LinearMap:
        """`inverse`, shared likewise."""
        return _inverse(self, H, noise)

    def unknowns(self, image: Tensor, seed: int) -> Tensor:
        """The x that stands for `image` (B, C, H, W) in a simulation."""
        return image

    def minimum_norm(self, H: Operator, y: Tensor) -> Tensor | None:
        """What to report in place of H†y, if that would be all noise."""
        return None

    def notes(self) -> tuple[str, ...]:
        """What was done to the user's own arrays among these settings."""
        return ()

    @property
    def seeded(self) -> bool:
        """Whether H depends on the experiment's seed."""
        return False

    def check_size(self, size: int) -> None:
        """Raise `InputError` if these settings cannot work at `size`."""

    def unused(self) -> set[str]:
        """The settings that have no effect, given the others."""
        return set()


@functools.lru_cache(maxsize=8)
def _operator(task: Task, channels: int, shape: Shape, seed: int, device: torch.device) -> Operator:
    return task.operator_on(channels, shape, seed, device)


@functools.lru_cache(maxsize=8)
def _inverse(task: Task, H: Operator, noise: float) -> LinearMap:
    return task.inverse(H, noise)


def shared_operator(task: Task, *args: Any) -> Any:
    return task.shared_operator(*args)


def shared_inverse(task: Task, *args: Any) -> Any:
    return task.back(*args)


def caption(task: Task, *args: Any) -> Any:
    return task.label(*args)


def training_gaps(task: Task, *args: Any) -> Any:
    return task.untrained(*args)


def holes_operator(task: Task, *args: Any) -> Any:
    return task.with_holes(*args)


def describe_photo(task: Task, *args: Any) -> Any:
    return task.describe_photo(*args)


def editable_mask(task: Task, *args: Any) -> Any:
    return task.editable_mask(*args)


def build_operator(task: Task, shape: tuple[int, int, int], seed: int, device: torch.device) -> Operator:
    return task.operator_on(shape[0], shape[1:], seed, device)


def takes_array(kind: type[Task], name: str) -> bool:
    return not kind.is_own
