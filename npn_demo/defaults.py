"""Tuned settings for each side, from the table that `npn-demo evaluate --tune` writes."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .experiment import Experiment, Method
from .files import packaged
from .sensing import Sensing
from .solvers import SOLVERS
from .solvers.base import GAMMA
from .tasks import Task

Knobs = dict[str, float]
"""A solver's settings by name, with `gamma`."""

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Tuned:
    sensing: Sensing
    solver: str
    baseline: Knobs
    npn: Knobs


def table() -> tuple[Tuned, ...]:
    file = packaged("weights") / "defaults.json"
    return _read(file, file.stat().st_mtime_ns)


@functools.lru_cache(maxsize=1)
def _read(file: Path, version: int) -> tuple[Tuned, ...]:
    rows = json.loads(file.read_text(encoding="utf-8"))["tuned"]
    return tuple(Tuned(Sensing(**row["sensing"]), row["solver"], row["baseline"], row["npn"]) for row in rows)


def sides(method: Method) -> tuple[Knobs, Knobs]:
    """The settings of the baseline and of NPN: tuned values, overridden by those that `method` gives."""
    solver = SOLVERS[method.solver]
    start = {name: knob.start for name, knob in solver.knobs.items()}
    baseline, npn = {**start, "gamma": 0.0}, {**start, "gamma": solver.gamma}
    if isinstance(method, Experiment):
        rows = [row for row in table() if row.solver == method.solver and row.sensing.task.name == method.task.name]
        if rows:
            baseline, npn = _interpolate(rows, method)
    if method.strength is not None and "strength" in start:
        baseline["strength"] = npn["strength"] = method.strength
    if method.gamma is not None:
        npn = {**npn, "gamma": method.gamma} if method.gamma else dict(baseline)
    return baseline, npn


def _interpolate(rows: Sequence[Tuned], wanted: Experiment) -> tuple[Knobs, Knobs]:
    """The first row is the centre, and each other row differs from it in the task's settings, noise or design.

    The nearest settings give the values. Noise and design then scale them as they scale the centre's, but a design
    keeps its own γ.
    """
    centre = rows[0]
    plain = [row for row in rows if row.sensing.design == centre.sensing.design]
    by_task = [row for row in plain if row.sensing.noise == centre.sensing.noise]
    by_noise = sorted((row for row in plain if row.sensing.task == centre.sensing.task), key=lambda r: r.sensing.noise)
    nearest = min(by_task, key=lambda row: _distance(row.sensing.task, wanted.task))
    levels = [math.log(row.sensing.noise + 0.004) for row in by_noise]

    def at_noise(side: str, name: str) -> float:
        factors = [math.log(getattr(row, side)[name] / getattr(centre, side)[name]) for row in by_noise]
        return getattr(nearest, side)[name] * math.exp(np.interp(math.log(wanted.noise + 0.004), levels, factors))

    bounds = {**SOLVERS[wanted.solver].knobs, "gamma": GAMMA}
    baseline = {name: at_noise("baseline", name) for name in bounds if name != "gamma"}
    npn = {name: at_noise("npn", name) for name in bounds}
    if wanted.design != centre.sensing.design:
        # A small S leaves most of the null space to the prior, so these start from the baseline's values.
        own = next((row for row in rows if row.sensing.design == wanted.design), None)
        gamma = own.npn["gamma"] if own else npn["gamma"]
        npn = {name: value * (own.npn[name] / own.baseline[name] if own else 1) for name, value in baseline.items()}
        npn["gamma"] = gamma

    def tidy(knobs: Knobs) -> Knobs:
        return {name: float(f"{np.clip(v, bounds[name].low, bounds[name].high):.3g}") for name, v in knobs.items()}

    return tidy(baseline) | {"gamma": 0.0}, tidy(npn)


def _distance(a: Task, b: Task) -> float:
    """Octaves between the numbers, and one for each name that differs."""
    pairs = [(getattr(a, name), getattr(b, name)) for name in type(a).model_fields if name != "angle"]
    return sum(float(u != v) if isinstance(u, str) else abs(math.log2(u / v)) for u, v in pairs)
