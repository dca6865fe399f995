"""Tuned settings for each side, from the table that `npn-demo evaluate --tune` writes."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.measurement import Measurement
from ..core.files import packaged
from ..problems.experiment import Experiment, unpack_sides
from ..solvers import SOLVERS
from ..solvers.base import GAMMA, Knobs
from ..tasks import TASKS, Task
from ..tasks.custom import Custom

FORMAT_VERSION = 1
_WARM_GAMMA = 0.002
"""At a noise of 0.01, for ADMM from G's image on real k-space, with the baseline's prior. It was chosen on real scans.

The table's γ comes from simulated ones, on which G is at home and deserves more trust.
"""
_KNEE = 10
"""Below the tuned γ over this, the settings are nearly the baseline's."""


@dataclass(frozen=True)
class Case:
    """What the defaults depend on, beside the solver's own settings."""

    task: Task
    design: str
    noise: float
    is_real: bool = False

    @classmethod
    def of(cls, method: Experiment, measurement: Measurement | None = None) -> "Case":
        if measurement is None:
            return cls(method.task, method.design, method.noise)
        return cls(measurement.tuned_as, method.design, measurement.noise, measurement.is_real)

    @classmethod
    def of_row(cls, row: dict[str, Any]) -> "Case":
        sensing = row["sensing"]
        task = TASKS.get(sensing["task"]["name"], Custom)(**sensing["task"])
        return cls(task, sensing["s_design"], sensing["noise"], bool(row.get("real")))


@dataclass(frozen=True)
class Tuned:
    case: Case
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
        Tuned(Case.of_row(row), solver, row["denoiser"], start | row["baseline"], start | row["npn"])
        for row in rows
        for solver in [row["solver"]]
        for start in [_untuned(solver)]
    )


def _untuned(solver: str) -> Knobs:
    return {name: float(knob.start) for name, knob in SOLVERS[solver].knobs.items()}


def sides(method: Experiment, measurement: Measurement | None = None) -> tuple[Knobs, Knobs]:
    """The settings of the baseline and of NPN: tuned values, overridden by the numbers that `method` gives.

    Without a `measurement`, they are for a simulation. A side that starts from G's image has `warm` among them.
    """
    start = _untuned(method.solver)
    baseline, npn = start | {"gamma": 0.0}, start | {"gamma": SOLVERS[method.solver].gamma}
    case = Case.of(method, measurement)
    if method.tuned and (own := unpack_sides(method.tuned))[0] == method.solver:
        baseline, npn = start | own[1], start | own[2]
    elif rows := _rows(case, method.solver):
        baseline, npn = _interpolate(rows, case, method)
        if rows[0].case.is_real and method.warm_start != "off" and "fall" in baseline:
            npn = baseline | {"fall": 1.0, "gamma": _rounded(_WARM_GAMMA * max(case.noise / 0.01, 0.5) ** 2)}
    if method.strength is not None and "strength" in start:
        baseline["strength"] = npn["strength"] = method.strength
    for name in (name for name, knob in SOLVERS[method.solver].knobs.items() if knob.is_switch):
        # A denoiser of the user's own may depend on the place in the image, and so must not be spun.
        baseline[name] = npn[name] = 0.0 if name == "spin" and callable(method.denoiser) else baseline[name]
    npn = at_gamma(baseline, npn, method.gamma) if isinstance(method.gamma, float) else npn
    warm = {"warm": 1.0}
    return (
        baseline | warm if method.warm_start == "both" else baseline,
        npn if method.warm_start == "off" else npn | warm,
    )


def at_gamma(baseline: Knobs, npn: Knobs, gamma: float) -> Knobs:
    """The settings that suit `gamma`. The less G is trusted, the more of the null space falls to the prior.

    They pass geometrically from the baseline's at γ = 0 to NPN's at its tuned γ, and stay there.
    """
    if gamma >= npn["gamma"] and gamma:
        return npn | {"gamma": gamma}
    share = gamma and math.log1p(_KNEE * gamma / npn["gamma"]) / math.log1p(_KNEE)
    blend = {name: _rounded(low ** (1 - share) * npn[name] ** share) for name, low in baseline.items()}
    return npn | blend | {"gamma": gamma} if gamma else dict(baseline)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _rows(case: Case, solver: str, denoiser: object = "shipped") -> list[Tuned]:
    """The first is the centre. Each other row differs from it in the task's settings, in noise, in both, or in design.

    Where there are none for just this kind of measurement, the task's plain simulation serves, or else any H's.
    """
    task, every = case.task, [row for row in table() if (row.solver, row.denoiser) == (solver, denoiser)]
    named = [row for row in every if row.case.task.name == task.name]
    real = [row for row in named if row.case.is_real and case.is_real]
    simulated = [row for row in named if not row.case.is_real]
    return (
        real
        or [row for row in simulated if row.case.task.networks == task.networks]
        or [row for row in simulated if row.case.task.networks == task.family]
        or [row for row in every if row.case.task.is_own]
    )


def _noise_factor(rows: Sequence[Tuned], side: str, name: str, noise: float) -> float:
    """How the centre's value changes with the noise. A solver tuned at one level borrows PnP's change of strength."""
    centre = rows[0].case
    levels = [row for row in rows if (row.case.task, row.case.design) == (centre.task, centre.design)]
    levels.sort(key=lambda row: row.case.noise)
    borrows = len(levels) == 1 and name == "strength" and rows[0].solver != "pnp-fista"
    if borrows and (pnp := _rows(centre, "pnp-fista")):
        return _noise_factor(pnp, side, name, noise)
    factors = [math.log(getattr(row, side)[name] / getattr(rows[0], side)[name]) for row in levels]
    beyond = max(1, noise / max(levels[-1].case.noise, 0.05)) if name == "strength" else 1  # as with an SNR
    known = [math.log(row.case.noise + 0.004) for row in levels]
    return beyond * math.exp(np.interp(math.log(noise + 0.004), known, factors))


def _interpolate(rows: Sequence[Tuned], wanted: Case, method: Experiment) -> tuple[Knobs, Knobs]:
    """The values of the nearest settings, scaled for the noise, the denoiser and the design."""
    centre, knobs = rows[0].case, SOLVERS[method.solver].knobs
    plain = [row for row in rows if (row.case.design, row.case.noise) == (centre.design, centre.noise)]
    nearest = min(plain, key=lambda row: _distance(row.case.task, wanted.task))
    bounds = {name: knob for name, knob in knobs.items() if not knob.is_switch} | {"gamma": GAMMA}
    levels = [row for row in rows if row.case.task == nearest.case.task and row.case.noise != centre.noise]
    by_noise = [nearest, *levels] if levels else rows
    with_denoiser = with_shipped = nearest
    if method.denoiser != "shipped" and (others := _rows(wanted, method.solver, method.denoiser)):
        with_denoiser, with_shipped = others[0], _rows(others[0].case, method.solver)[0]

    def tuned(side: str, name: str) -> float:
        for_denoiser = getattr(with_denoiser, side)[name] / getattr(with_shipped, side)[name]
        return getattr(nearest, side)[name] * _noise_factor(by_noise, side, name, wanted.noise) * for_denoiser

    baseline = {name: tuned("baseline", name) for name in bounds if name != "gamma"}
    npn = {name: tuned("npn", name) for name in bounds}
    if wanted.design != centre.design:
        # A small S leaves most of the null space to the prior, so these start from the baseline's values.
        own = next((row for row in rows if row.case.design == wanted.design), None)
        scaled = {name: value * (own.npn[name] / own.baseline[name] if own else 1) for name, value in baseline.items()}
        npn = scaled | {"gamma": own.npn["gamma"] if own else npn["gamma"]}

    def tidy(values: Knobs) -> Knobs:
        clipped = {name: _rounded(np.clip(v, bounds[name].low, bounds[name].high)) for name, v in values.items()}
        return {name: with_denoiser.baseline[name] for name in knobs} | clipped

    return tidy(baseline) | {"gamma": 0.0}, tidy(npn)


def _distance(a: Task, b: Task) -> float:
    """Octaves between the numbers, and one for each name that differs. All arrays count as one name."""
    pairs = [(_setting(a, name), _setting(b, name)) for name in type(a).model_fields if name != "angle"]
    return sum(float(u != v) if isinstance(u, str) or not u * v > 0 else abs(math.log2(u / v)) for u, v in pairs)


def _setting(task: Task, name: str) -> Any:
    value, choices = getattr(task, name), task.choices(name)
    return "array" if choices and value not in choices else value
