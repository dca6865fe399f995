"""What the user asked for, as one frozen value, and as the flat names that flags, links and controls share.

`solve.resolve` decides whatever it leaves open.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, ValidationError, field_validator, model_validator
from pydantic.fields import FieldInfo

from ..core.errors import InputError, unknown
from ..core.settings import Settings
from ..nullspace import check_design
from ..solvers import DENOISERS, SOLVERS, Knobs, offered
from ..tasks import RESERVED, TASKS, Sensing, task_named


class SolverSettings(Settings):
    """What a user can say about the solver. What is left out takes its default, for each side its own."""

    solver: str = Field(
        default="pnp-fista",
        title="Solver",
        description="The algorithm that rebuilds the image, both with and without NPN.",
    )
    gamma: Annotated[float, Field(ge=0, le=100)] | Literal["auto", "tuned"] | None = Field(
        default=None,
        title="Trust, γ",
        description="How far to trust the network's guess. 0 turns NPN off, and auto chooses it from the measurement.",
        json_schema_extra={"bounds": [0, 100]},
    )
    iterations: int | None = Field(
        default=None, ge=1, title="Iterations", description="How many steps the solver takes."
    )
    strength: float | None = Field(
        default=None,
        ge=0,
        le=10,
        title="Prior strength",
        description="Higher gives a smoother image. If it is not set, the baseline and NPN each use their tuned value.",
    )
    step: float = Field(
        default=1,
        ge=0.05,
        le=4,
        title="Step size",
        description="How far the solver moves in one iteration. 1 is safe. Above 1.3 it may fail.",
    )
    denoiser: str | Callable[..., Any] = Field(
        default="shipped", title="Denoiser", description="What the solver cleans the image with at each step."
    )

    @field_validator("denoiser", mode="before")
    @classmethod
    def _named_or_callable(cls, denoiser: Any) -> Any:
        if not callable(denoiser) and (not isinstance(denoiser, str) or denoiser not in DENOISERS):
            raise InputError(f"{unknown('denoiser', denoiser, DENOISERS)} In Python it may be any f(x, sigma).")
        return denoiser

    @field_validator("gamma", mode="wrap")
    @classmethod
    def _number_or_word(cls, gamma: Any, check: Any) -> Any:
        try:
            return check(gamma)
        except ValidationError as error:
            as_number = cls._explain({**error.errors()[0], "loc": ("gamma",)})
            raise InputError(f"{as_number} It may also be 'auto' or 'tuned'.") from None


class Experiment(SolverSettings, Sensing):
    """A task, a design of S and a solver, as one frozen value. `replace(...)` gives a checked copy.

    Args:
        task: `MRI()`, `CT()` and so on, or a task from `define_task`. It alone is required.
        s_design, p_ratio: Which unmeasured directions G predicts, and how many for each pixel.
        size: The image's longer side.
        noise, snr: The noise on y, as a level or in dB. That of a real measurement is estimated unless it is given.
        seed: Fixes the noise, a random mask and a solver's draws.
        solver, iterations, strength, step: Both sides' algorithm. Left out, a real measurement gets the best one.
        gamma: How much to trust G: a number, `"tuned"`, or `"auto"` to choose it from the measurement alone.
        denoiser: A name, or any f(x, sigma) for x of shape (1, C, H, W) and a float sigma.
        warm_start: Which sides start from G's image: `"off"`, `"npn"` or `"both"`.
        predictor: The network behind G: `"shipped"`; `"small"`, a weak one to compare with; or `"ram"`, which is
            downloaded.
        oracle: Make G(y) from the ground truth, with this relative error.
        tuned: Both sides' settings as text, as `npn-demo evaluate --tune` prints them.

    Example:
        >>> experiment = npn.Experiment(npn.MRI("cartesian", 4), solver="pnp-admm")
        >>> experiment.replace(gamma=0.1).gamma
        0.1
    """

    oracle: float | None = Field(
        default=None,
        ge=0,
        le=2,
        title="Oracle error",
        description="Replaces the network's guess by the true missing part plus an error. 0.3 means 30% off.",
    )
    tuned: str | None = Field(
        default=None,
        max_length=400,
        title="Tuned values",
        description="The baseline's and NPN's settings, from a saved run or a tuning, in place of the shipped ones.",
    )
    snr: float | None = Field(
        default=None,
        ge=0,
        le=100,
        title="SNR, dB",
        description="Signal-to-noise ratio: another way to set the noise. Higher is cleaner.",
    )
    warm_start: Literal["off", "npn", "both"] = Field(
        default="off",
        title="Warm start",
        description="Whether NPN, or both NPN and the baseline, start from the network's image.",
    )
    predictor: Literal["shipped", "small", "ram"] = Field(
        default="shipped",
        title="Network, G",
        description="Shipped comes with the app. Small is a weak one to compare with. RAM is a large one to download.",
    )

    decided_by_data: ClassVar = ("noise", "solver", "warm_start")

    @property
    def named_solver(self) -> str | None:
        """The solver that the user asked for, or None if that is left to the data."""
        if "solver" not in self.left_open:
            return self.solver
        if self.tuned:
            return unpack_sides(self.tuned).solver
        # A strength or a step is a number for the default solver, and so counts as naming it.
        return None if self.strength is None and self.step == 1 else self.solver

    def solved_by(self, **settings: Any) -> Self:
        """A copy in which `settings` replace all of the solver's settings."""
        kept = self.model_fields_set - set(SOLVER_SETTINGS)
        return type(self)(**{name: getattr(self, name) for name in kept}, **settings)

    def with_solver(self, solver: str) -> Self:
        """A copy for `solver`. If that is another one, the numbers that were given for the present one are dropped."""
        if solver == self.solver:
            return self.replace(solver=solver)
        gamma = None if isinstance(self.gamma, float) else self.gamma
        warm_start = self.warm_start if SOLVERS[solver].takes_start else "off"
        return self.replace(solver=solver, gamma=gamma, strength=None, iterations=None, warm_start=warm_start)

    @model_validator(mode="after")
    def _suits_the_design_and_solver(self) -> Self:
        check_design(self)
        if self.solver not in SOLVERS:
            raise unknown("solver", self.solver, SOLVERS)
        name = self.named_solver or self.solver
        if (self.iterations or 1) > (most := SOLVERS[name].most_iterations):
            raise InputError(f"iterations must lie between 1 and {most:,} for {name}, not {self.iterations}.")
        if self.warm_start != "off" and not SOLVERS[name].takes_start:
            raise InputError(f"{SOLVERS[name].title} has a start of its own, so warm_start must be 'off'.")
        return self

    @property
    def derives_noise(self) -> bool:
        return self.snr is not None

    @field_validator("tuned")
    @classmethod
    def _well_formed(cls, tuned: str | None) -> str | None:
        return tuned and pack_sides(*unpack_sides(tuned))


SOLVER_SETTINGS = (*SolverSettings.model_fields, "tuned", "warm_start")
RESERVED.update(Experiment.model_fields)


def checked(experiment: object) -> Experiment:
    """`experiment`, or an `InputError` if a user passed something else."""
    if not isinstance(experiment, Experiment):
        raise InputError(f"Expected an Experiment, not {type(experiment).__name__}. Use Experiment(task=...).")
    return experiment


def pack_sides(solver: str, baseline: Knobs, npn: Knobs) -> str:
    """Both sides' settings as text, such as `pnp-fista/strength:0.02/strength:0.01,gamma:0.3`, for `tuned`."""
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    knobs = SOLVERS[solver].knobs
    names, absent = [*knobs], {name: knob.absent for name, knob in knobs.items() if knob.absent is not None}
    sides = []
    for title, given, wanted in (("the baseline", baseline, names), ("NPN", npn, [*names, "gamma"])):
        values = absent | given
        if missing := [name for name in wanted if name not in values]:
            raise InputError(f"The tuned values for {solver} lack a number for {title}'s {' and '.join(missing)}.")
        try:
            sides.append({name: float(values[name]) for name in wanted})
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The tuned values for {title} must all be numbers.") from None
    if not all(0 <= value <= 100 for side in sides for value in side.values()):
        raise InputError("The tuned values must lie between 0 and 100.")
    # A switch that is off is left out, so that text which was stored before it existed is written back unchanged.
    said = [[f"{k}:{v!r}" for k, v in side.items() if v or k == "gamma" or not knobs[k].is_switch] for side in sides]
    return "/".join([solver, *map(",".join, said)])


class Tuning(NamedTuple):
    solver: str
    baseline: Knobs
    npn: Knobs


def unpack_sides(text: str) -> Tuning:
    """The inverse of `pack_sides`."""
    try:
        solver, *sides = text.split("/")
        baseline, npn = ({k: float(v) for k, v in (p.split(":") for p in side.split(",") if p)} for side in sides)
    except ValueError:
        raise InputError(
            "tuned must read like pnp-fista/strength:0.02/strength:0.01,gamma:0.3: "
            "the solver, the baseline's settings, and NPN's."
        ) from None
    return Tuning(solver, {**baseline, "gamma": 0.0}, npn)


OWN_FIELDS: dict[str, FieldInfo] = {name: field for name, field in Experiment.model_fields.items() if name != "task"}


def task_fields() -> dict[str, FieldInfo]:
    """The settings of all tasks, the user's own among them. Where two share a name, the earlier task's."""
    fields = {name: field for task in reversed(TASKS.values()) for name, field in task.model_fields.items()}
    return {name: field for name, field in fields.items() if name != "name"}


def from_flat(values: Mapping[str, Any], base: Experiment | None = None) -> Experiment:
    """The experiment with these `values`, and those of `base` for the rest. A value of None counts as not given."""
    given = {name: value for name, value in values.items() if value is not None}
    if base is None:
        return _experiment(given)
    if given.get("task", base.task.name) == base.task.name:
        # A value that repeats the base's changes nothing, however it is spelt, so it must not discard the tuning.
        before, after = base.flat(), _experiment(_laid_over(given, base)).flat()
        given = {name: value for name, value in given.items() if name not in before or after.get(name) != before[name]}
    return _experiment(_laid_over(given, base))


def _laid_over(given: dict[str, Any], base: Experiment) -> dict[str, Any]:
    same_task = given.get("task", base.task.name) == base.task.name
    kept = {name: value for name, value in base.flat().items() if same_task or name in ("noise", "seed", "solver")}
    if given.keys() - {"gamma", "strength", "iterations", "step", "seed", "task", "warm_start"}:
        kept.pop("tuned", None)  # they were tuned for other settings
    if "noise" in given:
        kept.pop("snr", None)
    return kept | given


def _experiment(given: dict[str, Any]) -> Experiment:
    task, of_tasks = task_named(given.pop("task", "mri")), task_fields()
    for key in given:
        if key in of_tasks and key not in task.model_fields:
            own = ", ".join(field for field in task.model_fields if field != "name")
            raise InputError(f"{key} does not apply to {task.title}, whose settings are: {own}.")
        if key not in of_tasks and key not in OWN_FIELDS:
            raise unknown("setting", key, [*of_tasks, *OWN_FIELDS])
    return Experiment(task(**{key: given.pop(key) for key in of_tasks if key in given}), **given)


def offered_experiment(settings: dict[str, Any]) -> Experiment:
    """`from_flat`, for a solver that is offered for its task with no weights of the user's own."""
    experiment = from_flat(settings)
    if experiment.solver not in (solvers := offered(experiment.task.family)):
        raise unknown(f"solver for {experiment.task.title}", experiment.solver, solvers)
    return experiment
