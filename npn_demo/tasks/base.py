"""What every task provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..core.settings import Settings
from ..operators import LinearMap, Operator, Shape
from ..operators.spectral import centred_fft, logarithmic


class Task(Settings, ABC):
    """One kind of measurement: its settings, H, a cheap inverse of H, and how to picture y."""

    name: str = Field(default="", kw_only=True)

    title: ClassVar[str]
    family: ClassVar[str]
    """Tasks of one family share a G and their sample images."""
    designs: ClassVar[tuple[str, ...]]
    """The designs of S on offer. The first is the default."""
    space: ClassVar[str]
    """What to call the space in which `picture_space` draws."""
    reach_title: ClassVar[str] = ""
    """What to call the space of its operators' `reach`, if that is another."""
    assumptions: ClassVar[str] = "the task and its settings"
    """What to check when a real measurement does not fit H."""
    measurement: ClassVar[str | None] = None
    """The kind of its real measurements, by its name in `problems.measured.KINDS`. Photographic tasks take photos."""
    photographic: ClassVar[bool] = False
    """Whether images keep their shape and colour. Otherwise they become grey squares."""
    scan: ClassVar[bool] = False
    """Whether images show one whole object on black. They are then padded to a square, not cropped."""
    non_negative: ClassVar[bool] = False
    """Whether no image can be below zero. The shipped denoiser is then held to that."""
    for_real: ClassVar[dict[str, Any]] = {}
    """The settings that a real measurement most often has, where those are not the defaults."""
    trained_sizes: ClassVar[tuple[int, int]] = (64, 256)
    default_size: ClassVar[int] = 128
    largest_size: ClassVar[int] = 512
    default_p_ratio: ClassVar[float] = 0.1

    @abstractmethod
    def operator(self, shape: Shape, seed: int, device: torch.device) -> Any:
        """H, an `Operator`."""

    @abstractmethod
    def inverse(self, H: Any, noise: float) -> LinearMap:
        """A cheap linear map from measurements to images: the linear reconstruction, and G's view of y."""

    @abstractmethod
    def picture(self, operator: Any, values: Tensor) -> Tensor:
        """Values of H or S, (B, …), laid out as pictures (B, C, h, w)."""

    @abstractmethod
    def describe(self, H: Any) -> str:
        """What was really measured, in a few words."""

    @classmethod
    @abstractmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        """Random settings, to train a G that serves them all."""

    def picture_space(self, operator: Any, x: Tensor) -> Tensor:
        """The part of `x` (1, C, H, W) that H or S sees, (1, h, w) in about [0, 1]. By default, on its spectrum."""
        return logarithmic(centred_fft(operator.visible(x).mean(1))[0].abs() * operator.reach())[None]

    def unknowns(self, image: Tensor, seed: int) -> Tensor:
        """The x that stands for `image` (B, C, H, W) in a simulation."""
        return image

    def minimum_norm(self, H: Operator, y: Tensor) -> Tensor | None:
        """What to report in place of H†y, if that would be all noise."""
        return None

    def editable_mask(self, H: Any) -> np.ndarray | None:
        """What H measures, as a picture that could be drawn on and given back as `mask`."""
        return None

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

    def notes(self) -> tuple[str, ...]:
        """What was done to the user's own arrays among these settings."""
        return ()

    def as_real(self) -> "Task":
        """What these settings become for a real measurement."""
        return self

    @property
    def networks(self) -> str:
        """The family of the weights that serve these settings."""
        return self.family

    @property
    def seeded(self) -> bool:
        """Whether H depends on the experiment's seed."""
        return False

    def check_size(self, size: int) -> None:
        """Raise `InputError` if these settings cannot work at `size`."""

    def outside_training(self, H: Any) -> str | None:
        """How H differs from all that `draw` gives, if it does."""
        return None

    def unused(self) -> set[str]:
        """The settings that have no effect, given the others."""
        return set()
