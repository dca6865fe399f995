"""The method: the solver and both sides' settings for one problem. No other module reads them from an experiment."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from ..checkpoints import store
from ..checkpoints.checkpoint import Checkpoint
from ..core.errors import InputError
from ..operators import unseen_directions
from ..problems.experiment import Experiment, unpack_sides
from ..problems.problem import Problem
from ..solvers import SOLVERS, Knobs
from . import defaults
from .features import features_for

_BLEND_KNEE = 10
"""Below the default γ divided by this, NPN's other settings are nearly the baseline's. Chosen by hand."""


class Pipeline(NamedTuple):
    """The solver and the warm start that score best on one kind of measurement."""

    solver: str
    warm_start: str
    serves: str
    raises_gamma: bool = False
    """Whether its warm start has a small default γ, so that the search for γ goes up from there."""


PIPELINES = {
    "k-space": Pipeline("pnp-admm", "npn", "real MRI scans", raises_gamma=True),
    "sinogram": Pipeline("pnp-fista", "off", "real CT scans"),
    "photo": Pipeline("pnp-fista", "off", "real photos"),
    "holes": Pipeline("pnp-admm", "off", "real photos with holes"),
    "array": Pipeline("pnp-admm", "off", "tasks of your own"),
}
"""By the origin of the measurement. `docs/results.md` has the figures that they were chosen by."""


class Origins(NamedTuple):
    """Where the parts of a method came from. `tuning` is the text in `Experiment.tuned`."""

    solver: Literal["user", "pipeline", "defaults"]
    strength: Literal["user", "tuning", "defaults", "validation"]
    gamma: Literal["user", "tuning", "defaults", "validation"]


@dataclass(frozen=True)
class Choice:
    """The outcome of `gamma="auto"`.

    Attributes:
        gammas: The values of γ that were tried, rising from 0.
        errors: The validation error of each, times the margin that it had to win by, relative to the least.
        baseline_factor, npn_factor: The factors on each side's default strength.
    """

    gammas: tuple[float, ...]
    errors: tuple[float, ...]
    baseline_factor: float = 1.0
    npn_factor: float = 1.0

    @property
    def gamma(self) -> float:
        return self.gammas[self.errors.index(min(self.errors))]

    @property
    def factor(self) -> float:
        """The factor on the strength at the chosen γ. At γ = 0 that is the baseline's."""
        return self.npn_factor if self.gamma else self.baseline_factor


@dataclass(frozen=True)
class Method:
    """How one problem is solved, with nothing left open.

    Attributes:
        solver, iterations, step, denoiser, seed: What both sides share.
        warm_start: Which sides are meant to start from the network's image: `"off"`, `"npn"` or `"both"`.
        baseline, npn: Each side's settings, with `gamma`. A side that starts from the network's image has `warm`.
        strength: The strength that the user gave for both sides, or None.
        origins: Where the solver, the strengths and γ came from.
        choice: How γ was chosen, once that has been done.
    """

    solver: str
    iterations: int
    step: float
    denoiser: str | Callable[..., Any]
    seed: int
    warm_start: str
    baseline: Knobs
    npn: Knobs
    strength: float | None
    origins: Origins
    choice: Choice | None = None

    @property
    def gamma(self) -> float:
        return self.npn["gamma"]

    @property
    def is_automatic(self) -> bool:
        """Whether γ is chosen from the measurement."""
        return self.origins.gamma == "validation"

    def at_gamma(self, gamma: float, strength_factor: float = 1.0) -> Knobs:
        """NPN's settings for another γ.

        The less G is trusted, the more of the null space is left to the prior. So the other settings pass
        geometrically from the baseline's, at γ = 0, to NPN's at this method's γ. Above that they stay the same.
        """
        if gamma == 0:
            return stronger(dict(self.baseline), strength_factor)
        knobs = self.npn
        if gamma < self.gamma:
            share = math.log1p(_BLEND_KNEE * gamma / self.gamma) / math.log1p(_BLEND_KNEE)
            knobs = knobs | {
                name: float(f"{value ** (1 - share) * knobs[name] ** share:.3g}")
                for name, value in self.baseline.items()
            }
        return stronger(knobs | {"gamma": gamma}, strength_factor)

    def with_choice(self, choice: Choice) -> Self:
        baseline, npn = stronger(self.baseline, choice.baseline_factor), self.at_gamma(choice.gamma, choice.factor)
        return replace(self, baseline=baseline, npn=npn, choice=choice)

    def key(self, knobs: Knobs) -> Hashable:
        """A key for caches. Runs on one problem that have equal keys have the same iterates."""
        return self.solver, self.iterations, self.step, self.denoiser, self.seed, frozenset(knobs.items())

    def pinned(self, experiment: Experiment) -> Experiment:
        """A new request that names this solver and warm start, so that variants of `experiment` all share them."""
        return experiment.replace(solver=self.solver, warm_start=self.warm_start)


def initial_method(
    experiment: Experiment, problem: Problem, prefer_warm: bool = False, model: defaults.Model | None = None
) -> Method:
    """The method as far as it is known without running a solver. If it `is_automatic`, `choose` completes it.

    Args:
        experiment: Only its solver's settings are read. All else is as the problem was posed.
        prefer_warm: Start NPN from the network's image unless the user said otherwise, as `restore` does.
        model: The model of the defaults, in place of the shipped one.
    """
    name, warm_start, solver_origin = _solver_and_start(experiment, problem, prefer_warm)
    solver, strength = SOLVERS[name], experiment.strength
    baseline, npn = ({key: float(knob.start) for key, knob in solver.knobs.items()} for _ in range(2))
    tuning = unpack_sides(experiment.tuned) if experiment.tuned else None
    origins = Origins(solver_origin, "defaults", "defaults")
    if tuning and tuning.solver == name:
        baseline, npn = baseline | tuning.baseline, npn | tuning.npn
        origins = Origins(solver_origin, "tuning", "tuning")
    else:
        model = model or defaults.shipped_model()
        features = features_for(problem, name, experiment.denoiser, warm_start)
        baseline |= _default_switches(name, experiment, problem)
        baseline |= model.settings(name, "baseline", features) | {"gamma": 0.0}
        npn |= {"gamma": solver.gamma} | model.settings(name, "npn", features)
        if "strength" in solver.knobs:
            baseline, npn = stronger(baseline, problem.prior_factor), stronger(npn, problem.prior_factor)
    if strength is not None and "strength" in solver.knobs:
        baseline["strength"] = npn["strength"] = strength
        origins = origins._replace(strength="user")
    if callable(experiment.denoiser) and "spin" in solver.knobs:
        baseline["spin"] = 0.0  # a user's denoiser may depend on the position in the image
    npn |= {switch: baseline[switch] for switch in solver.switches}
    if chooses_gamma(experiment, problem):
        origins = origins._replace(gamma="validation")
        if strength is None and not tuning and solver.takes_start:
            origins = origins._replace(strength="validation")
    shared = (_iterations(name, experiment, problem), experiment.step, experiment.denoiser, problem.experiment.seed)
    method = Method(name, *shared, warm_start, baseline, npn, strength, origins)
    if isinstance(experiment.gamma, float):
        npn, origins = method.at_gamma(experiment.gamma), origins._replace(gamma="user")
    if warm_start == "both":
        baseline = baseline | {"warm": 1.0}
    if warm_start != "off":
        npn = npn | {"warm": 1.0}
    # With no null space, NPN has nothing to add.
    return replace(method, baseline=baseline, npn=npn if problem.S.rows else dict(baseline), origins=origins)


def pipeline_for(problem: Problem) -> Pipeline | None:
    """None for a simulation of a shipped task, whose default solver is the one that is easiest to follow."""
    if problem.task.real_data.kind == "array":
        return PIPELINES["array"]
    return PIPELINES.get(
        "holes" if problem.origin == "photo" and problem.task.real_data.fills_holes else problem.origin
    )


def _solver_and_start(
    experiment: Experiment, problem: Problem, prefer_warm: bool
) -> tuple[str, str, Literal["user", "pipeline", "defaults"]]:
    named = experiment.named_solver
    pipeline = None if named else pipeline_for(problem)
    solver = named or (pipeline.solver if pipeline else experiment.solver)
    warm_start: str = experiment.warm_start
    if "warm_start" in experiment.left_open and experiment.gamma != 0:
        # A limited arc fills its missing wedge so slowly that, from a warm start, it would seem to have converged.
        if prefer_warm and SOLVERS[solver].takes_start and not unseen_directions(problem.H):
            warm_start = "npn"
        elif pipeline:
            warm_start = pipeline.warm_start
    return solver, warm_start, "user" if named else "pipeline" if pipeline else "defaults"


def _default_switches(solver: str, experiment: Experiment, problem: Problem) -> Knobs:
    wanted = {
        "spin": experiment.denoiser != "tv",  # total variation continues from its last answer, which must not move
        "brief": True,
        "mirror": not problem.task.scan,  # a scan is black beyond its edges
    }
    return {name: float(is_on) for name, is_on in wanted.items() if name in SOLVERS[solver].knobs}


def chooses_gamma(experiment: Experiment, problem: Problem) -> bool:
    """Whether to choose γ. The default γ was fitted for the shipped G on simulations, so elsewhere that is done."""
    if problem.S.rows == 0:
        return False
    if experiment.gamma is not None or experiment.tuned:
        return experiment.gamma == "auto"
    if problem.weights.keys() & {"g", "direct"} or problem.experiment.predictor != "shipped":
        return True
    # A G with no f cannot be asked about a validation problem, and has already seen the held-out values.
    return (problem.is_real or not problem.task.trained_for.this_operator) and problem.f is not None


def _iterations(solver: str, experiment: Experiment, problem: Problem) -> int:
    count = experiment.iterations or SOLVERS[solver].iterations
    if "unrolled" in SOLVERS[solver].weights:
        return min(count, checkpoint_for("unrolled", solver, problem).header.recipe.architecture.stages)
    return count


def stronger(knobs: Knobs, factor: float) -> Knobs:
    """`knobs` with the prior's strength multiplied by `factor`."""
    return knobs if factor == 1 else knobs | {"strength": float(f"{factor * knobs['strength']:.3g}")}


def for_a_good_start(knobs: Knobs) -> Knobs:
    """`knobs` with a flat σ schedule. ADMM's first, strong denoising would only undo a good start."""
    return knobs | {"fall": 1.0} if "fall" in knobs else knobs


def shipped_name(role: str, problem: Problem) -> str | None:
    """The name of the shipped weights in this role: those for this very problem, or else for its family of tasks."""
    families = (problem.networks, problem.task.family)
    return next((f"{role}-{family}" for family in families if store.has(f"{role}-{family}")), None)


def checkpoint_for(role: str, solver: str, problem: Problem) -> Checkpoint:
    """The user's weights in this role, or else the shipped ones."""
    if isinstance(own := problem.weights.get(role), Checkpoint):
        return own
    if (name := shipped_name(role, problem)) is None:
        family, roles = problem.task.family, SOLVERS[solver].weights
        train = " and ".join(
            f"`npn-demo train --role {r} --family {family} --data FOLDER --out {r}.safetensors`" for r in roles
        )
        use = " ".join(f"--weights {r}.safetensors" for r in roles)
        raise InputError(f"No weights ship for {solver} on this task. Run {train}, then add `{use}`.")
    return store.shipped(name)
