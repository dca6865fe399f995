"""Each side's settings on a problem: the model's, overridden by the user's."""

import math

from ..problems.experiment import Experiment, unpack_sides
from ..problems.problem import Problem
from ..solvers import SOLVERS
from ..solvers.base import Knobs
from .features import Features, features_of
from .laws import Model, shipped_model

_KNEE = 10
"""Below the default γ over this, the settings are nearly the baseline's."""


def sides(method: Experiment, problem: Problem, model: Model | None = None) -> tuple[Knobs, Knobs]:
    """The settings of the baseline and of NPN. A side that starts from G's image has `warm` among them."""
    solver = SOLVERS[method.solver]
    start = {name: float(knob.start) for name, knob in solver.knobs.items()}
    if method.tuned and (own := unpack_sides(method.tuned))[0] == method.solver:
        baseline, npn = start | own[1], start | own[2]
    else:
        model, features = model or shipped_model(), features_for(method, problem)
        start |= _switches(method, problem)
        baseline = start | model.settings(method.solver, "baseline", features) | {"gamma": 0.0}
        npn = start | {"gamma": solver.gamma} | model.settings(method.solver, "npn", features)
    if method.strength is not None and "strength" in start:
        baseline["strength"] = npn["strength"] = method.strength
    for name in (name for name, knob in solver.knobs.items() if knob.is_switch):
        # A denoiser of the user's own may depend on the place in the image, and so must not be spun.
        baseline[name] = npn[name] = 0.0 if name == "spin" and callable(method.denoiser) else baseline[name]
    npn = at_gamma(baseline, npn, method.gamma) if isinstance(method.gamma, float) else npn
    warm = {"warm": 1.0}
    return (
        baseline | warm if method.warm_start == "both" else baseline,
        npn if method.warm_start == "off" else npn | warm,
    )


def features_for(method: Experiment, problem: Problem) -> Features:
    """The problem's features, with one for a denoiser that is not learned and one for a warm start."""
    features = dict(features_of(problem))
    if "denoiser" in SOLVERS[method.solver].uses and method.denoiser in ("wavelets", "tv"):
        features[str(method.denoiser)] = 1.0
    if method.warm_start != "off":
        features["warm"] = 1.0
    return features


def _switches(method: Experiment, problem: Problem) -> Knobs:
    """Total variation starts from its last answer, so it cannot be spun. A scan has black beyond its edges."""
    wanted = {"spin": method.denoiser != "tv", "brief": True, "mirror": not problem.task.scan}
    return {name: float(is_on) for name, is_on in wanted.items() if name in SOLVERS[method.solver].knobs}


def at_gamma(baseline: Knobs, npn: Knobs, gamma: float) -> Knobs:
    """The settings that suit `gamma`. The less G is trusted, the more of the null space falls to the prior.

    They pass geometrically from the baseline's at γ = 0 to NPN's at its default γ, and stay there.
    """
    if gamma >= npn["gamma"] and gamma:
        return npn | {"gamma": gamma}
    share = gamma and math.log1p(_KNEE * gamma / npn["gamma"]) / math.log1p(_KNEE)
    blend = {name: float(f"{low ** (1 - share) * npn[name] ** share:.3g}") for name, low in baseline.items()}
    return npn | blend | {"gamma": gamma} if gamma else dict(baseline)


def stronger(knobs: Knobs, factor: float) -> Knobs:
    """With the prior's strength multiplied by `factor`."""
    return knobs if factor == 1 else knobs | {"strength": float(f"{factor * knobs['strength']:.3g}")}


def for_a_good_start(knobs: Knobs) -> Knobs:
    """Without ADMM's first, strong denoising, which would only undo a good start."""
    return knobs | {"fall": 1.0} if "fall" in knobs else knobs
