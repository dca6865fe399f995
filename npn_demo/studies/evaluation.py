"""Mean quality over many images, and the search that tunes both sides alike."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .defaults import Knobs, sides
from .device import to_numpy
from .engine import Lane, iterate
from .experiment import Experiment
from .metrics import SSIM, psnr, ssim
from .operators.stack import least_squares
from .own_weights import OwnWeights, by_role
from .problem import Problem, simulate
from .solvers import SOLVERS
from .solvers.base import GAMMA, Knob
from .tasks import Deblur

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

    @property
    def gains(self) -> np.ndarray:
        return self.methods["npn"].psnr - self.methods["baseline"].psnr

    def summary(self) -> dict[str, object]:
        reached = np.flatnonzero(self.npn_curve >= self.baseline_curve.max())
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
            "baseline_best_iteration": int(self.baseline_curve.argmax()) + 1,
            "npn_reaches_it_at": int(reached[0]) + 1 if len(reached) else None,
            "g_relative_error": _round(self.g_relative_error.mean()) if len(self.g_relative_error) else None,
        }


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


def curves(experiment: Experiment, problems: Sequence[Problem], knobs: Knobs, with_ssim: bool = True) -> np.ndarray:
    """(PSNR, SSIM) × iterations × images. An iterate that is not finite scores 0."""
    parts, order = [], []
    for indices in _batches(problems):
        truth = torch.cat([_truth(problems[index]) for index in indices])
        similarity = SSIM(truth)
        iterates = iterate(experiment, [Lane(problems[index], knobs) for index in indices])
        rows = [torch.stack([psnr(x, truth), *([similarity(x)] if with_ssim else [])]) for x in iterates]
        parts.append(to_numpy(torch.stack(rows, dim=1).nan_to_num(0)))
        order += indices
    return np.concatenate(parts, axis=2)[..., np.argsort(order)]


def _truth(problem: Problem) -> Tensor:
    assert problem.truth is not None
    return problem.truth


def score(problems: Sequence[Problem], image_of: Callable[[Problem], Tensor]) -> Scores:
    pairs = ((image_of(problem), _truth(problem)) for problem in problems)
    return Scores(*np.array([(psnr(*pair).item(), ssim(*pair).item()) for pair in pairs]).T)


def minimum_norm(problem: Problem) -> Tensor:
    """H†y; for deblurring, where that is all noise, y itself."""
    if problem.experiment and isinstance(problem.experiment.task, Deblur):
        return problem.y
    return least_squares(problem.H, problem.S, problem.y, problem.s_estimate, gamma=0)


def evaluate(
    experiment: Experiment, problems: Sequence[Problem], tuned: tuple[Knobs, Knobs] | None = None
) -> Evaluation:
    settings = tuned or sides(experiment, problems[0].weights)
    baseline, npn = (curves(experiment, problems, knobs) for knobs in settings)
    best = baseline[0].mean(axis=1).argmax()
    methods = {
        "minimum-norm": score(problems, minimum_norm),
        "linear": score(problems, lambda problem: problem.linear),
        "baseline": Scores(*baseline[:, best]),
        "network": score(problems, lambda problem: problem.network),
        "npn": Scores(*npn[:, -1]),
    }
    errors = np.array([p.g_relative_error for p in problems if p.g_relative_error is not None])
    return Evaluation(methods, baseline[0].mean(axis=1), npn[0].mean(axis=1), errors)


def search(quality: Callable[[Knobs], float], start: Knobs, knobs: Mapping[str, Knob]) -> Knobs:
    """Climb along one setting at a time, by factors of 2.5, 1.4 and then 1.18, while a step gains 0.01 dB."""
    seen: dict[tuple[float, ...], float] = {}

    def value(point: Knobs) -> float:
        if (key := tuple(point.values())) not in seen:
            seen[key] = quality(point)
        return seen[key]

    def climb(point: Knobs, name: str, factor: float) -> Knobs:
        for ratio in (factor, 1 / factor):
            origin = point
            while True:
                moved = float(f"{np.clip(point[name] * ratio, knobs[name].low, knobs[name].high):.3g}")
                if value(trial := {**point, name: moved}) < value(point) + 0.01:
                    break
                point = trial
            if point is not origin:
                break
        return point

    best = start
    for factor in (2.5, 1.4, 1.18):
        for _ in range(2):
            before = best
            for name in knobs:
                best = climb(best, name, factor)
            if best is before:
                break
    return best


def tune(experiment: Experiment, problems: Sequence[Problem]) -> tuple[Knobs, Knobs]:
    """The same search for each side, from its present defaults. The baseline is judged at its best iteration."""
    baseline, npn = sides(experiment, problems[0].weights)
    free = {n: k for n, k in SOLVERS[experiment.solver].knobs.items() if n != "strength" or experiment.strength is None}

    def mean_curve(knobs: Knobs) -> np.ndarray:
        return curves(experiment, problems, knobs, with_ssim=False)[0].mean(axis=1)

    gamma = {"gamma": GAMMA} if experiment.gamma is None else {}
    return (
        search(lambda knobs: mean_curve(knobs).max(), baseline, free),
        search(lambda knobs: mean_curve(knobs)[-1], npn, gamma | free),
    )
