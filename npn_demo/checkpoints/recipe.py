"""What a network is for and how it is trained. Every checkpoint carries its recipe."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..core.errors import InputError, unknown
from ..core.settings import Settings
from ..networks import Architecture, kinds_for
from ..tasks import COMPLEX, MRI, TASKS, Sensing, Task, shipped_tasks

FAMILIES = (*dict.fromkeys(task.family for task in TASKS.values()), COMPLEX)
"""A family is a group of tasks that share their shipped networks, such as `photos`."""


def tasks_of(family: str) -> list[type[Task]]:
    """The tasks that this family's networks serve."""
    return [MRI] if family == COMPLEX else [task for task in shipped_tasks() if task.family == family]


Role = Literal["g", "direct", "denoiser", "diffusion", "unrolled", "unrolled-npn"]
ONE_SETTING_ONLY = "A straight G serves one H and one S. Give the task's settings, not a family."


class Recipe(Settings):
    """How a network is trained. With `sensing` it is for that H and S, and without for every task of its `family`."""

    role: Role
    family: str
    architecture: Architecture
    sensing: Sensing | None = None
    steps: int = Field(default=1000, ge=1, le=10_000_000)
    seconds: float | None = Field(default=None, ge=1, le=10_000_000)
    """Finish after this long, even with steps to go. The learning rate then follows the clock."""
    batch: int = Field(default=2, ge=1, le=256)
    """Images of 128² a step. Smaller images come in larger batches, with about as many pixels."""
    rate: float = Field(default=0.005, ge=1e-6, le=0.1)
    seed: int = Field(default=0, ge=0, le=2**32 - 1)
    retone: float = Field(default=0, ge=0, le=1)
    """The share of images that get a random tone curve, so that the network copes with other contrasts."""
    lambda1: float = Field(default=0.001, ge=0, le=100, title="λ₁", description="Weight on what [H; S] cannot recover.")
    lambda2: float = Field(
        default=0.01, ge=0, le=100, title="λ₂", description="Weight on [H; S] having orthonormal rows."
    )
    command: str | None = Field(default=None, max_length=400)
    """The command that ran this training, if it was not `npn-demo train`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.family not in FAMILIES:
            raise unknown("family", self.family, FAMILIES)
        if self.architecture.kind not in kinds_for(self.role):
            raise unknown(f"network for the role {self.role!r}", self.architecture.kind, kinds_for(self.role))
        if self.sensing and self.family not in (self.sensing.task.family, self.sensing.task.networks):
            raise InputError(f"{self.sensing.task.title} is not a task of the family {self.family!r}.")
        if self.architecture.is_straight and self.sensing is None:
            raise InputError(ONE_SETTING_ONLY)
        return self

    @property
    def learns_s(self) -> bool:
        """Whether S is trained together with G."""
        return self.role == "g" and self.sensing is not None and self.sensing.design == "learned"
