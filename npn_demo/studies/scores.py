"""Scores over many problems that have a reference: curves, means, and paired differences."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from ..core.device import in_batches, to_numpy
from ..core.errors import InputError
from ..core.metrics import psnr, ssim
from ..operators import weighted_energy
from ..operators.stack import minimum_norm
from ..problems.experiment import Experiment
from ..problems.posing import OwnWeights, by_role, pose_all, simulated
from ..problems.problem import Problem
from ..solve import (
    BatchItem,
    Method,
    batch_size,
    chooses_gamma,
    finish,
    quick_baselines,
    resolve,
    resolve_baseline,
    run_batch,
)
from ..solvers import SOLVERS, Knobs

METHODS = ("linear", "baseline", "network", "npn")


class Scores(NamedTuple):
    """The PSNR and the SSIM of each image."""

    psnr: np.ndarray
    ssim: np.ndarray


@dataclass(frozen=True)
class Evaluation:
    """Both sides on many problems, beside the images that need no solver."""

    method: Method
    """That of the first problem. The others have the same solver and warm start."""
    methods: dict[str, Scores]
    """`minimum-norm`, `linear`, `baseline` (at its best iteration), `network` and `npn` (at its last)."""
    baseline_curve: np.ndarray
    npn_curve: np.ndarray
    """The mean PSNR at each iteration."""
    g_relative_error: np.ndarray
    rival: tuple[str, np.ndarray] | None = None
    """Of the methods without the NPN term, the one with the best mean PSNR, and its PSNR on each image."""

    @property
    def leads(self) -> np.ndarray:
        assert self.rival is not None, "score with_lead"
        return self.methods["npn"].psnr - self.rival[1]

    @property
    def gains(self) -> np.ndarray:
        return self.methods["npn"].psnr - self.methods["baseline"].psnr

    def summary(self) -> dict[str, object]:
        """The means, as `npn-demo evaluate` stores them."""
        reached = np.flatnonzero(self.npn_curve >= self.baseline_curve.max())
        return summary_of(self.methods, self.rival) | {
            "baseline_best_iteration": int(self.baseline_curve.argmax()) + 1,
            "npn_reaches_it_at": int(reached[0]) + 1 if len(reached) else None,
            "g_relative_error": _round(self.g_relative_error.mean()) if len(self.g_relative_error) else None,
        }


def summary_of(methods: Mapping[str, Scores], rival: tuple[str, np.ndarray] | None) -> dict[str, object]:
    """Each method's means, and NPN's paired differences from the others."""
    others = {name: methods[name].psnr for name in METHODS[:-1]} | ({"rival": rival[1]} if rival else {})
    less = {name: methods["npn"].psnr - other for name, other in others.items()}
    means = {
        name: {"psnr": _round(s.psnr.mean()), "psnr_spread": _round(s.psnr.std()), "ssim": _round(s.ssim.mean())}
        for name, s in methods.items()
    }
    return {
        "images": len(less["baseline"]),
        **means,
        "gain": _round(less["baseline"].mean()),
        "gain_spread": _round(less["baseline"].std()),
        **({"lead": _round(less["rival"].mean()), "rival": rival[0]} if rival else {}),
        "npn_less": {name: paired(difference) for name, difference in less.items()},
    }


def standard_error(differences: np.ndarray) -> float | None:
    """The standard error of the mean, or None for a single value."""
    return float(np.std(differences, ddof=1) / math.sqrt(len(differences))) if len(differences) > 1 else None


def paired(differences: np.ndarray) -> dict[str, float | None]:
    error = standard_error(differences)
    return {"mean": _round(differences.mean()), "standard_error": None if error is None else _round(error)}


def _round(value: float) -> float:
    return round(float(value), 3)


def reference_of(problem: Problem) -> Tensor:
    """The picture that scores are taken against. A problem that has none raises `InputError`."""
    if problem.reference is None:
        raise InputError(
            "This needs the ground truth, and a measurement has none. Choose an image in Explore, "
            "or load a fully sampled scan and undersample it."
        )
    return problem.reference


def problems_for(experiment: Experiment, images: Sequence[Tensor], weights: OwnWeights = ()) -> list[Problem]:
    """A simulation of each image. The weights are opened once, and G takes the images in batches."""
    return pose_all(experiment, [simulated(experiment, image) for image in images], by_role(weights, experiment))


def _batches(problems: Sequence[Problem]) -> Iterator[Sequence[Problem]]:
    """Runs of problems that share H and S, and are shown alike."""
    for _, group in groupby(problems, lambda each: (each.H, each.S, each.y.shape, id(each.picture), each.window)):
        alike = list(group)
        yield from in_batches(alike, batch_size(alike[0]))


def score(problems: Sequence[Problem], image_of: Callable[[Problem], Tensor]) -> Scores:
    """The scores of one image for each problem."""
    return _score_batches(problems, lambda batch: torch.cat([*map(image_of, batch)]))


def _score_batches(problems: Sequence[Problem], images: Callable[[Sequence[Problem]], Tensor]) -> Scores:
    pairs = ((batch[0].shown(images(batch)), torch.cat([*map(reference_of, batch)])) for batch in _batches(problems))
    return Scores(*to_numpy(torch.cat([torch.stack([psnr(*pair), ssim(*pair)]) for pair in pairs], 1)).astype(float))


def curves(method: Method, problems: Sequence[Problem], knobs: Sequence[Knobs], with_ssim: bool = False) -> np.ndarray:
    """The PSNR, and the SSIM if asked for, as (metrics, iterations, problems). Each problem has its own `knobs`."""
    items = [BatchItem(*pair) for pair in zip(problems, knobs, strict=True)]
    outcomes = finish(run_batch(method, items, ("psnr", "ssim") if with_ssim else ("psnr",)))
    return to_numpy(torch.stack([outcome.curves for outcome in outcomes], dim=-1))


def baseline_curves(experiment: Experiment, problems: Sequence[Problem], with_ssim: bool = False) -> np.ndarray:
    """`curves` of the baseline alone."""
    methods = [finish(resolve_baseline(experiment, problem)) for problem in problems]
    return curves(methods[0], problems, [method.baseline for method in methods], with_ssim)


def npn_curves(experiment: Experiment, problems: Sequence[Problem], with_ssim: bool = False) -> np.ndarray:
    """`curves` of NPN alone."""
    methods = [resolve(experiment, problem) for problem in problems]
    return curves(methods[0], problems, [method.npn for method in methods], with_ssim)


def at_best_iteration(values: np.ndarray) -> np.ndarray:
    """From `curves`, the values (metrics, problems) at the iteration whose mean PSNR is highest."""
    return values[:, values[0].mean(axis=1).argmax()]


def best_without_g(
    experiment: Experiment, problems: Sequence[Problem], known: Mapping[str, np.ndarray] | None = None
) -> tuple[str, np.ndarray]:
    """The title and the PSNRs of the best quick solver without G, at its best iteration. Those `known` are not run."""
    found = dict(known or {})
    for other in quick_baselines(experiment, chooses_gamma(experiment, problems[0])):
        if (title := SOLVERS[other.solver].title) not in found:
            found[title] = at_best_iteration(baseline_curves(other, problems))[0]
    return max(found.items(), key=lambda item: item[1].mean())


def score_problems(experiment: Experiment, problems: Sequence[Problem], with_lead: bool = False) -> Evaluation:
    """Solve each problem with both sides. `with_lead` also runs every other quick solver's baseline."""
    resolved = [resolve(experiment, problem) for problem in problems]
    baseline = curves(resolved[0], problems, [method.baseline for method in resolved], with_ssim=True)
    items = [BatchItem(problem, method.npn) for problem, method in zip(problems, resolved, strict=True)]
    outcomes = dict(zip(problems, finish(run_batch(resolved[0], items, ["psnr"])), strict=True))
    npn = to_numpy(torch.stack([outcomes[problem].curves for problem in problems], dim=-1))
    methods = {
        "minimum-norm": _score_batches(problems, _minimum_norm),
        "linear": score(problems, lambda problem: problem.linear),
        "baseline": Scores(*at_best_iteration(baseline)),
        "network": score(problems, lambda problem: problem.network),
        "npn": Scores(*np.nan_to_num(score(problems, lambda problem: outcomes[problem].x))),
    }
    known = {"network alone": methods["network"].psnr, SOLVERS[resolved[0].solver].title: methods["baseline"].psnr}
    rival, errors = best_without_g(experiment, problems, known) if with_lead else None, _g_relative_errors(problems)
    return Evaluation(resolved[0], methods, baseline[0].mean(axis=1), npn[0].mean(axis=1), errors, rival)


def _minimum_norm(batch: Sequence[Problem]) -> Tensor:
    first = batch[0]
    return minimum_norm(first.H, first.S, torch.cat([problem.y for problem in batch]), first.s_estimate)


def _g_relative_errors(problems: Sequence[Problem]) -> np.ndarray:
    """Each `g_relative_error` that is not None, with one wait for the device."""
    rows = []
    for batch in _batches(problems):
        S, estimate = batch[0].S, torch.cat([problem.s_estimate for problem in batch])
        truth = S.A(torch.cat([cast(Tensor, problem.truth) for problem in batch]))
        rows.append(torch.stack([weighted_energy(S, estimate - truth), weighted_energy(S, truth)]))
    errors, sizes = to_numpy(torch.cat(rows, 1))
    return np.sqrt(errors[sizes >= 1e-8] / sizes[sizes >= 1e-8])
