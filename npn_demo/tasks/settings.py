"""`Sensing`: the settings that fix H, S and the noise. They are all that a G is trained for."""

from typing import Any, ClassVar, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from ..core.errors import InputError
from ..core.settings import Settings
from .base import Task
from .registry import task_named

MOST_NOISE = 0.1
"""The highest noise level that every shipped G was trained on."""


class Sensing(Settings):
    """A task, a design of S, a size, a noise level and a seed. `nullspace.check_design` checks the design."""

    task: SerializeAsAny[Task]
    s_design: str | None = Field(
        default=None, title="Missing part, S", description="Which missing part the network guesses."
    )
    p_ratio: float | None = Field(
        default=None,
        ge=0.001,
        le=1,
        title="Amount, p/n",
        description="How many values the network guesses for each pixel.",
    )
    size: int | None = Field(
        default=None,
        title="Size",
        description="The image's longer side, in pixels.",
        json_schema_extra={"bounds": [32, 512]},
    )
    noise: float = Field(
        default=0.01,
        ge=0,
        title="Noise",
        description="Its standard deviation in the measurement. 0.01 is mild, and 0.1 is heavy.",
        json_schema_extra={"bounds": [0, MOST_NOISE]},
    )
    seed: int = Field(
        default=0,
        ge=0,
        le=2**32 - 1,
        title="Seed",
        description="Another number gives other random noise, and another random mask.",
    )

    decided_by_data: ClassVar[tuple[str, ...]] = ("noise",)

    @field_validator("task", mode="before")
    @classmethod
    def _task_by_name(cls, task: Any) -> Task:
        if isinstance(task, Task):
            return task
        if isinstance(task, type) and issubclass(task, Task):
            raise InputError(f"Give a task with its settings, not its class: write {task.__name__}().")
        values = task if isinstance(task, dict) else {"name": task}
        return task_named(values.get("name"))(**values)

    @model_validator(mode="after")
    def _fits_the_task(self) -> Self:
        task = self.task
        if self.noise > MOST_NOISE and not self.derives_noise:
            raise InputError(f"noise must lie between 0 and {MOST_NOISE:g}, not {self.noise:g}.")
        if not 32 <= self.side <= task.sizes.largest or self.size == 0:
            raise InputError(f"size must lie between 32 and {task.sizes.largest} for {task.title}, not {self.size}.")
        if self.size is not None:  # otherwise a real measurement may set the size
            task.check_size(self.size)
        return self

    @property
    def design(self) -> str:
        """`s_design`, or the task's default."""
        if self.s_design is not None:
            return self.s_design
        return (self.p_ratio and self.task.small_design) or self.task.designs[0]

    @property
    def side(self) -> int:
        """`size`, or the task's default."""
        return self.size or self.task.sizes.default

    @property
    def derives_noise(self) -> bool:
        """Whether `noise` follows from another setting, and so may pass its bound."""
        return False

    @property
    def noise_given(self) -> bool:
        """Whether the user stated the noise. If not, that of a real measurement is estimated."""
        return "noise" in self.model_fields_set

    def given(self) -> dict[str, Any]:
        """The settings as JSON values, without those that are unset or left to the data."""
        return self.model_dump(mode="json", exclude_none=True, exclude=set(self.left_open))

    @property
    def left_open(self) -> frozenset[str]:
        """The unstated settings that the data decides. `==` ignores this, so a cache must add it to its key."""
        return (frozenset(self.decided_by_data) - self.model_fields_set) | self.task.left_open

    def flat(self) -> dict[str, Any]:
        """`given`, with the task's settings at the top level, as flags and links have them."""
        own = self.given()
        task = own.pop("task")
        return {"task": task.pop("name"), **task, **own}

    def sensing(self) -> "Sensing":
        """These settings alone, with the defaults filled in and the noise within its bound."""
        return Sensing(self.task, self.design, self.p_ratio, self.side, min(self.noise, MOST_NOISE), self.seed)
