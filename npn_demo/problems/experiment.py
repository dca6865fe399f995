"""Everything that defines a run, as one frozen value."""

from typing import Self

from pydantic import Field, model_validator

from .errors import InputError, unknown
from .sensing import Sensing
from .settings import Settings
from .solvers import SOLVERS
from .solvers.denoisers import DENOISERS


class Method(Settings):
    """How to solve. What is left out takes a tuned value, each side its own."""

    solver: str = Field(default="pnp-fista", title="Solver", description="Both sides run this same algorithm.")
    gamma: float | None = Field(
        default=None, ge=0, le=100, title="γ", description="How much to trust G. At 0, NPN is off."
    )
    iterations: int | None = Field(
        default=None, ge=1, title="Iterations", description="How many steps each side takes."
    )
    strength: float | None = Field(
        default=None,
        ge=0,
        le=10,
        title="Prior strength",
        description="For both sides. Empty: each has its tuned value.",
    )
    step: float = Field(
        default=1,
        ge=0.05,
        le=4,
        title="Step size",
        description="As a multiple of the safe step. Above 1.3 it may diverge.",
    )
    denoiser: str = Field(default="shipped", title="Denoiser", description="The prior that both sides plug in.")

    @model_validator(mode="after")
    def _known_and_within_limits(self) -> Self:
        if self.solver not in SOLVERS:
            raise unknown("solver", self.solver, SOLVERS)
        if self.denoiser not in DENOISERS:
            raise unknown("denoiser", self.denoiser, DENOISERS)
        if (self.iterations or 1) > (most := SOLVERS[self.solver].most_iterations):
            raise InputError(f"iterations must lie between 1 and {most:,} for {self.solver}, not {self.iterations}.")
        return self


class Experiment(Method, Sensing):
    """A task, a design of S and a solver. Only `task` is required."""

    oracle: float | None = Field(
        default=None,
        ge=0,
        le=2,
        title="Oracle error",
        description="Uses the ground truth: G(y) is Sx* with this relative error.",
    )
