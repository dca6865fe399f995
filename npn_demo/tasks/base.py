"""What every task provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..operators import LinearMap, Shape
from ..settings import Settings


class Task(Settings, ABC):
    """One kind of measurement: its settings, H, a cheap inverse of H, and how to picture y."""

    name: str = Field(default="", kw_only=True)

    title: ClassVar[str]
    family: ClassVar[str]
    """Tasks of one family share a G and their sample images."""
    designs: ClassVar[tuple[str, ...]]
    """The designs of S on offer. The first is the default."""
    space: ClassVar[str]
    """What to call the space in which `picture_rows` draws."""
    photographic: ClassVar[bool] = False
    """Whether images keep their shape and colour. Otherwise they become grey squares."""
    scan: ClassVar[bool] = False
    """Whether images show one whole object on black. They are then padded to a square, not cropped."""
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
