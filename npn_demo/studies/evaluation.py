"""Mean quality over many images."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_numpy
from ..core.metrics import SSIM, psnr, ssim
from ..operators.stack import least_squares
from ..problems.experiment import Experiment, pack_sides
from ..problems.own_weights import OwnWeights, by_role
from ..problems.problem import Problem
from ..problems.simulation import simulate
from ..solve.choice import settings_for
from ..solve.defaults import sides
from ..solve.engine import Lane, iterate
from ..solve.methods import method_on
from ..solve.rivals import quick_baselines
from ..solvers import SOLVERS
from ..solvers.base import Knobs

METHODS = ("linear", "baseline", "network", "npn")
_PIXELS_A_BATCH = 4 * 128 * 128


@dataclass(frozen=True)
class Scores:
    """One value an image."""

    psnr: np.ndarray
    ssim: np.ndarray


@dataclass(frozen=True)
class Evaluation:
    methods: dict[str, Scores]
    """`minimum-norm`, `linear`, `baseline` (at its best iteration), `network` and `npn` (at its last)."""
    baseline_curve: np.ndarray
    npn_curve: np.ndarray
    """Mean PSNR at each iteration."""
    g_relative_error: np.ndarray
    rival: tuple[str, np.ndarray] | None = None
    """The method with the best mean PSNR of those without the NPN term, and its PSNR on each image."""

    @property
    def leads(self) -> np.ndarray:
        assert self.rival is not None, "score with_lead"
        return self.methods["npn"].psnr - self.rival[1]

    @property
    def gains(self) -> np.ndarray:
        return self.methods["npn"].psnr - self.methods["baseline"].psnr

    def summary(self) -> dict[str, object]:
        reached = np.flatnonzero(self.npn_curve >= self.baseline_curve.max())
        others = {name: self.methods[name].psnr for name in METHODS[:-1]} | (
            {"rival": self.rival[1]} if self.rival else {}
        )
        return {
            "images": len(self.gains),
            **{
                name: {
                    "psnr": _round(s.psnr.mean()),
                    "psnr_spread": _round(s.psnr.std()),
                    "ssim": _round(s.ssim.mean()),
                }
                for name, s in self.methods.items()
            },
            "gain": _round(self.gains.mean()),
            "gain_spread": _round(self.gains.std()),
            **({"lead": _round(self.leads.mean()), "rival": self.rival[0]} if self.rival else {}),
            "npn_less": {name: paired(self.methods["npn"].psnr - other) for name, other in others.items()},
            "baseline_best_iteration": int(self.baseline_curve.argmax()) + 1,
            "npn_reaches_it_at": int(reached[0]) + 1 if len(reached) else None,
            "g_relative_error": _round(self.g_relative_error.mean()) if len(self.g_relative_error) else None,
        }


def standard_error(differences: np.ndarray) -> float | None:
    """Of their mean. One value has none."""
    return float(np.std(differences, ddof=1) / math.sqrt(len(differences))) if len(differences) > 1 else None


def paired(differences: np.ndarray) -> dict[str, float | None]:
    error = standard_error(differences)
    return {"mean": _round(differences.mean()), "standard_error": None if error is None else _round(error)}


def _round(value: float) -> float:
    return round(float(value), 3)


def problems_for(experiment: Experiment, images: Sequence[Tensor], weights: OwnWeights = ()) -> list[Problem]:
    checkpoints = list(by_role(weights, experiment).values())
    return [simulate(experiment, image, checkpoints) for image in images]


def _batches(problems: Sequence[Problem]) -> Iterator[list[int]]:
    by_shape: dict[torch.Size, list[int]] = {}
    for index, problem in enumerate(problems):
        by_shape.setdefault(problem.linear.shape, []).append(index)
    for shape, indices in by_shape.items():
        size = max(1, _PIXELS_A_BATCH // math.prod(shape))
        yield from (indices[start : start + size] for start in range(0, len(indices), size))


def curves(
    method: Experiment, problems: Sequence[Problem], knobs: Knobs | Sequence[Knobs], with_ssim: bool = True
) -> np.ndarray:
    """(PSNR, SSIM) × iterations × images, for settings that are shared or one an image. What is not finite scores 0."""
    each = [knobs] * len(problems) if isinstance(knobs, dict) else knobs
    columns: dict[int, np.ndarray] = {}
    for indices in _batches(problems):
        lanes = [Lane(problems[index], each[index]) for index in indices]
        meters = [SSIM(_truth(lane.problem)) for lane in lanes]
        rows = [
            torch.stack([psnr(shown, meter.truth), *([meter(shown)] if with_ssim else [])])
            for x in iterate(method, lanes)
            for lane, meter, part in zip(lanes, meters, x.split(1), strict=True)
            for shown in [lane.problem.shown(part)]
        ]
        table = to_numpy(torch.cat(rows, dim=1).nan_to_num(0))
        columns |= {index: table[:, place :: len(lanes)] for place, index in enumerate(indices)}
    return np.stack([columns[index] for index in range(len(problems))], axis=2)


def _truth(problem: Problem) -> Tensor:
    assert problem.reference is not None
    return problem.reference


def score(problems: Sequence[Problem], image_of: Callable[[Problem], Tensor]) -> Scores:
    pairs = ((problem.shown(image_of(problem)), _truth(problem)) for problem in problems)
    return Scores(*np.array([(psnr(*pair).item(), ssim(*pair).item()) for pair in pairs]).T)


def minimum_norm(problem: Problem) -> Tensor:
    """H†y; for deblurring, where that is all noise, y itself."""
    if (own := problem.task.minimum_norm(problem.H, problem.y)) is not None:
        return own
    return least_squares(problem.H, problem.S, problem.y, problem.s_estimate, gamma=0)


def baseline_curves(method: Experiment, problems: Sequence[Problem], with_ssim: bool = True) -> np.ndarray:
    return curves(method, problems, [sides(method_on(problem, method), problem)[0] for problem in problems], with_ssim)


def at_best_iteration(curve: np.ndarray) -> np.ndarray:
    """From (iterations, images), the iteration whose mean is highest."""
    return curve[curve.mean(axis=1).argmax()]


def best_without_g(
    experiment: Experiment, problems: Sequence[Problem], known: Mapping[str, np.ndarray] | None = None
) -> tuple[str, np.ndarray]:
    """The quick solver of the best mean without G, at its best iteration, and its PSNRs. Those `known` are not run."""
    found = dict(known or {})
    for other in quick_baselines(experiment):
        if (title := SOLVERS[other.solver].title) not in found:
            curve = baseline_curves(other, problems, with_ssim=False)[0]
            found[title] = at_best_iteration(curve)
    return max(found.items(), key=lambda item: item[1].mean())


def score_problems(
    experiment: Experiment,
    problems: Sequence[Problem],
    tuned: tuple[Knobs, Knobs] | None = None,
    with_lead: bool = False,
) -> Evaluation:
    """`with_lead` also runs every other quick solver's baseline."""
    experiment = method_on(problems[0], experiment)
    if tuned is not None:
        experiment = experiment.replace(tuned=pack_sides(experiment.solver, *tuned))
    settings = [settings_for(each, method_on(each, experiment))[:2] for each in problems]
    baseline, npn = (curves(experiment, problems, side) for side in zip(*settings, strict=True))
    best = baseline[0].mean(axis=1).argmax()
    methods = {
        "minimum-norm": score(problems, minimum_norm),
        "linear": score(problems, lambda problem: problem.linear),
        "baseline": Scores(*baseline[:, best]),
        "network": score(problems, lambda problem: problem.network),
        "npn": Scores(*npn[:, -1]),
    }
    errors = np.array([p.g_relative_error for p in problems if p.g_relative_error is not None])
    rival = None
    if with_lead:
        own = {SOLVERS[experiment.solver].title: methods["baseline"].psnr}
        rivals = [("network alone", methods["network"].psnr), best_without_g(experiment, problems, own)]
        rival = max(rivals, key=lambda item: item[1].mean())
    return Evaluation(methods, baseline[0].mean(axis=1), npn[0].mean(axis=1), errors, rival)
