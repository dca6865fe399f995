"""Tuned settings for each side, from the table that `npn-demo evaluate --tune` writes."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import packaged
from ..problems.experiment import Experiment, Method, unpack_sides
from ..solvers import SOLVERS
from ..solvers.base import GAMMA, Knobs
from ..tasks import Task
from ..tasks.sensing import Sensing

FORMAT_VERSION = 1
_KNEE = 10
"""Below the tuned γ over this, the settings are nearly the baseline's."""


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
        Tuned(sensing_of(row), solver, row["denoiser"], *(start | row[side] for side in ("baseline", "npn")))
        for row in rows
        for solver in [row["solver"]]
        for start in [_untuned(solver)]
    )


def sensing_of(row: dict[str, Any]) -> Sensing:
    sensing = Sensing(**row["sensing"])
    return sensing.replace(task=sensing.task.as_real()) if row.get("real") else sensing


def _untuned(solver: str) -> Knobs:
    return {name: float(knob.start) for name, knob in SOLVERS[solver].knobs.items()}


def sides(method: Method) -> tuple[Knobs, Knobs]:
    """The settings of the baseline and of NPN: tuned values, overridden by the numbers that `method` gives."""
    start = _untuned(method.solver)
    baseline, npn = start | {"gamma": 0.0}, start | {"gamma": SOLVERS[method.solver].gamma}
    if isinstance(method, Experiment):
        if method.tuned and (own := unpack_sides(method.tuned))[0] == method.solver:
            baseline, npn = own[1:]
        elif rows := _rows(method.task, method.solver):
            baseline, npn = _interpolate(rows, method)
    if method.strength is not None and "strength" in start:
        baseline["strength"] = npn["strength"] = method.strength
    return baseline, at_gamma(baseline, npn, method.gamma) if isinstance(method.gamma, float) else npn


def at_gamma(baseline: Knobs, npn: Knobs, gamma: float) -> Knobs:
    """The settings that suit `gamma`. The less G is trusted, the more of the null space falls to the prior.

    They pass geometrically from the baseline's at γ = 0 to NPN's at its tuned γ, and stay there.
    """
    if gamma >= npn["gamma"] and gamma:
        return npn | {"gamma": gamma}
    share = gamma and math.log1p(_KNEE * gamma / npn["gamma"]) / math.log1p(_KNEE)
    blend = {name: _rounded(low ** (1 - share) * npn[name] ** share) for name, low in baseline.items()}
    return blend | {"gamma": gamma} if gamma else dict(baseline)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _rows(task: Task, solver: str, denoiser: str = "shipped") -> list[Tuned]:
    """The first is the centre. Each other row differs from it in the task's settings, in noise or in design."""
    named = [
        row for row in table() if (row.solver, row.denoiser, row.sensing.task.name) == (solver, denoiser, task.name)
    ]
    alike = [row for row in named if (type(row.sensing.task), row.sensing.task.networks) == (type(task), task.networks)]
    return alike or [row for row in named if row.sensing.task.networks == task.family]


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
    beyond = max(1, noise / max(levels[-1].sensing.noise, 0.05)) if name == "strength" else 1  # as with an SNR
    return beyond * math.exp(
        np.interp(math.log(noise + 0.004), [math.log(r.sensing.noise + 0.004) for r in levels], factors)
    )


def _interpolate(rows: Sequence[Tuned], wanted: Experiment) -> tuple[Knobs, Knobs]:
    """The values of the nearest settings, scaled for the noise, the denoiser and the design."""
    centre = rows[0].sensing
    plain = [row for row in rows if (row.sensing.design, row.sensing.noise) == (centre.design, centre.noise)]
    nearest = min(plain, key=lambda row: _distance(row.sensing.task, wanted.task))
    bounds = {**SOLVERS[wanted.solver].knobs, "gamma": GAMMA}
    with_denoiser = (_rows(wanted.task, wanted.solver, wanted.denoiser) or rows)[0]
    with_shipped = _rows(with_denoiser.sensing.task, wanted.solver)[0]

    def tuned(side: str, name: str) -> float:
        for_denoiser = getattr(with_denoiser, side)[name] / getattr(with_shipped, side)[name]
        return getattr(nearest, side)[name] * _noise_factor(rows, side, name, wanted.noise) * for_denoiser

    baseline = {name: tuned("baseline", name) for name in bounds if name != "gamma"}
    npn = {name: tuned("npn", name) for name in bounds}
    if wanted.design != centre.design:
        # A small S leaves most of the null space to the prior, so these start from the baseline's values.
        own = next((row for row in rows if row.sensing.design == wanted.design), None)
        scaled = {name: value * (own.npn[name] / own.baseline[name] if own else 1) for name, value in baseline.items()}
        npn = scaled | {"gamma": own.npn["gamma"] if own else npn["gamma"]}

    def tidy(knobs: Knobs) -> Knobs:
        return {name: _rounded(np.clip(v, bounds[name].low, bounds[name].high)) for name, v in knobs.items()}

    return tidy(baseline) | {"gamma": 0.0}, tidy(npn)


def _distance(a: Task, b: Task) -> float:
    """Octaves between the numbers, and one for each name that differs. All arrays count as one name."""
    pairs = [(_setting(a, name), _setting(b, name)) for name in type(a).model_fields if name != "angle"]
    return sum(float(u != v) if isinstance(u, str) or not u * v > 0 else abs(math.log2(u / v)) for u, v in pairs)


def _setting(task: Task, name: str) -> Any:
    value, choices = getattr(task, name), task.choices(name)
    return "array" if choices and value not in choices else value
