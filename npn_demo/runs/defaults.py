"""Tuned settings for each side, from the table that `npn-demo evaluate --tune` writes."""

import functools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .checkpoint import Checkpoint
from .experiment import Experiment, Method
from .files import packaged
from .sensing import Sensing
from .solvers import SOLVERS
from .solvers.base import GAMMA
from .tasks import Task

Knobs = dict[str, float]
"""A solver's settings by name, with `gamma`."""

FORMAT_VERSION = 1

# NPN's tuned values trust the shipped G. These factors suit one from the one-minute preset, which on MRI knows less
# than the denoiser does. On a few images each, deblurring, CT and the single-pixel camera did as well without.
_FOR_A_NEW_G = {("mri", "pnp-fista"): {"strength": 1.8, "gamma": 0.2}}


@dataclass(frozen=True)
class Tuned:
    sensing: Sensing
    solver: str
    denoiser: str
    baseline: Knobs
    npn: Knobs


def table() -> tuple[Tuned, ...]:
    file = packaged("weights") / "defaults.json"
    return _read(file, file.stat().st_mtime_ns)


@functools.lru_cache(maxsize=1)
def _read(file: Path, version: int) -> tuple[Tuned, ...]:
    rows = json.loads(file.read_text(encoding="utf-8"))["tuned"]
    return tuple(
        Tuned(Sensing(**row["sensing"]), row["solver"], row["denoiser"], row["baseline"], row["npn"]) for row in rows
    )


def sides(method: Method, weights: Mapping[str, Checkpoint] | None = None) -> tuple[Knobs, Knobs]:
    """The settings of the baseline and of NPN: tuned values, overridden by those that `method` gives.

    `weights` are the user's own checkpoints, by role.
    """
    solver = SOLVERS[method.solver]
    start = {name: knob.start for name, knob in solver.knobs.items()}
    baseline, npn = {**start, "gamma": 0.0}, {**start, "gamma": solver.gamma}
    if isinstance(method, Experiment) and (rows := _rows(method.task, method.solver)):
        baseline, npn = _interpolate(rows, method, _is_new((weights or {}).get("g")))
    if method.strength is not None and "strength" in start:
        baseline["strength"] = npn["strength"] = method.strength
    if method.gamma is not None:
        npn = {**npn, "gamma": method.gamma} if method.gamma else dict(baseline)
    return baseline, npn


def _is_new(G: Checkpoint | None) -> bool:
    """Whether G began from scratch on one H and S, and so owes nothing to the shipped weights."""
    return G is not None and (*G.header.earlier, G.header.recipe)[0].sensing is not None


def _rows(task: Task, solver: str, denoiser: str = "shipped") -> list[Tuned]:
    """The first is the centre. Each other row differs from it in the task's settings, in noise or in design."""
    return [
        row for row in table() if (row.solver, row.denoiser, row.sensing.task.name) == (solver, denoiser, task.name)
    ]


def _noise_factor(rows: Sequence[Tuned], side: str, name: str, noise: float) -> float:
    """How the centre's value changes with the noise. A solver tuned at one level borrows PnP's change of strength."""
    centre = rows[0].sensing
    levels = sorted(
        (r for r in rows if r.sensing.task == centre.task and r.sensing.design == centre.design),
        key=lambda r: r.sensing.noise,
    )
    if (
        len(levels) == 1
        and name == "strength"
        and rows[0].solver != "pnp-fista"
        and (pnp := _rows(centre.task, "pnp-fista"))
    ):
        return _noise_factor(pnp, side, name, noise)
    factors = [math.log(getattr(row, side)[name] / getattr(rows[0], side)[name]) for row in levels]
    return math.exp(np.interp(math.log(noise + 0.004), [math.log(r.sensing.noise + 0.004) for r in levels], factors))


def _interpolate(rows: Sequence[Tuned], wanted: Experiment, new_g: bool) -> tuple[Knobs, Knobs]:
    """The values of the nearest settings, scaled for the noise, the denoiser, and the design or a new G."""
    centre = rows[0].sensing
    plain = [row for row in rows if (row.sensing.design, row.sensing.noise) == (centre.design, centre.noise)]
    nearest = min(plain, key=lambda row: _distance(row.sensing.task, wanted.task))
    bounds = {**SOLVERS[wanted.solver].knobs, "gamma": GAMMA}
    with_denoiser = (_rows(wanted.task, wanted.solver, wanted.denoiser) or rows)[0]

    def tuned(side: str, name: str) -> float:
        for_denoiser = getattr(with_denoiser, side)[name] / getattr(rows[0], side)[name]
        return getattr(nearest, side)[name] * _noise_factor(rows, side, name, wanted.noise) * for_denoiser

    baseline = {name: tuned("baseline", name) for name in bounds if name != "gamma"}
    npn = {name: tuned("npn", name) for name in bounds}
    if wanted.design != centre.design:
        # A small S leaves most of the null space to the prior, so these start from the baseline's values.
        own = next((row for row in rows if row.sensing.design == wanted.design), None)
        scaled = {name: value * (own.npn[name] / own.baseline[name] if own else 1) for name, value in baseline.items()}
        npn = scaled | {"gamma": own.npn["gamma"] if own else npn["gamma"]}
    elif new_g and (factors := _FOR_A_NEW_G.get((wanted.task.name, wanted.solver))):
        npn = {name: value * factors[name] for name, value in npn.items()}

    def tidy(knobs: Knobs) -> Knobs:
        return {name: float(f"{np.clip(v, bounds[name].low, bounds[name].high):.3g}") for name, v in knobs.items()}

    return tidy(baseline) | {"gamma": 0.0}, tidy(npn)


def _distance(a: Task, b: Task) -> float:
    """Octaves between the numbers, and one for each name that differs."""
    pairs = [(getattr(a, name), getattr(b, name)) for name in type(a).model_fields if name != "angle"]
    return sum(float(u != v) if isinstance(u, str) else abs(math.log2(u / v)) for u, v in pairs)
