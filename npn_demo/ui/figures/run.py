"""The Explore tab's run, as snapshots that each hold all that there is to show so far."""

import functools
import math
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any

from torch import Tensor

from ...defaults import sides
from ...engine import Lane, iterate, iteration_count
from ...errors import DivergenceError, InputError
from ...experiment import Experiment, Method
from ...export.animation import key_iterations
from ...export.code import as_python
from ...export.pictures import measurement_picture
from ...limits import MEGABYTE
from ...metrics import psnr
from ...nullspace.designs import DESIGNS, room
from ...operators import MaskedFourier
from ...problem import Problem
from ...results import CURVES, Frame, Result
from ...running import Run, method_for
from ...solvers import SOLVERS
from ...source import Source
from ...tasks import arrays
from ...weights import store
from ..serving.hosting import on_gpu
from ..serving.scheduler import Snapshot, Steps
from .encoding import MAGNITUDE, Pace, image_url, short, signed_url
from .spaces import as_image, seen_by

_KEPT_BASELINES, _BASELINE_BYTES = 4, 16 * MEGABYTE
_baselines: OrderedDict[Hashable, list[Tensor]] = OrderedDict()


@functools.lru_cache(maxsize=4)
def _problem(experiment: Experiment, source: Source, edition: Hashable) -> Problem:
    return source.problem(experiment)


def prepare(experiment: Experiment, source: Source) -> tuple[Problem, Method]:
    """A change of solver or γ keeps the problem, and with it G(y)."""
    problem = _problem(experiment.replace(**Method().model_dump()), source, store.edition())
    return problem, method_for(problem, **experiment.model_dump(include=set(Method.model_fields)))


def title_of(experiment: Experiment, problem: Problem) -> str:
    task = experiment.task
    mask = getattr(task, "mask", "")
    mask = "own mask" if arrays.is_packed(mask) or (mask and problem.truth is None) else mask
    return f"{task.title}: {', '.join(part for part in (mask, task.describe(problem.H)) if part)}"


class RunFigures:
    def __init__(self, experiment: Experiment, source: Source, result: Result) -> None:
        problem = result.problem
        self.result, self.total = result, iteration_count(result.method, problem)
        self.keys = key_iterations(self.total, 60 if problem.linear.numel() <= 3 * 192**2 else 24)
        target = self._as_image(problem.s_estimate if problem.s_truth is None else problem.s_truth)
        self.scale = max(target.mean(0).abs().flatten().quantile(0.995).item(), 1e-4)
        self.setup = self._setup(experiment, source)
        self.frames: list[dict[str, Any]] = []
        self.curves: dict[str, dict[str, list[float | None]]] = {
            side: {name: [] for name in CURVES} for side in ("baseline", "npn")
        }
        self.later: dict[str, Any] = {}

    def _as_image(self, values: Tensor) -> Tensor:
        return self.result.problem.shown(as_image(self.result.problem.S, values))

    def _setup(self, experiment: Experiment, source: Source) -> dict[str, Any]:
        result, problem, task = self.result, self.result.problem, experiment.task
        H, x = problem.H, problem.network if problem.truth is None else problem.truth
        images = {
            "truth": result.truth,
            "measurement": measurement_picture(problem),
            "linear": result.linear,
            "network": result.network,
        }
        projections = {"s_truth": problem.s_truth, "s_estimate": problem.s_estimate}
        return {
            "title": title_of(experiment, problem),
            "label": f"{DESIGNS[experiment.design].title.lower()} S, {SOLVERS[experiment.solver].title}",
            "measured": None if task.photographic else task.describe(H),
            "space": task.space,
            "photographic": task.photographic,
            "shape": list(result.linear.shape[1:]),
            "total": self.total,
            "images": {name: image_url(image) for name, image in images.items() if image is not None}
            | {name: image_url(seen_by(A, x), MAGNITUDE) for name, A in (("h_space", H), ("s_space", problem.S))}
            | {name: signed_url(self._as_image(s), self.scale) for name, s in projections.items() if s is not None},
            "scale": short(self.scale),
            "references": result.references,
            "g_error": short(problem.g_error),
            "g_relative_error": short(problem.g_relative_error),
            "m_ratio": short(H.rows / math.prod(H.shape)),
            "p_ratio": short(problem.S.rows / math.prod(H.shape)),
            "room": short(room(H) / math.prod(H.shape)),
            "settings": {"baseline": result.baseline.settings, "npn": result.npn.settings},
            "notes": list(problem.notes),
            "mask": arrays.pack(H.samples) if isinstance(H, MaskedFourier) and problem.truth is not None else None,
            "python": as_python(experiment, source),
        }

    def add(self, frame: Frame) -> None:
        for side, curves in self.curves.items():
            for name, values in curves.items():
                if (value := getattr(getattr(frame, side), name)) is not None:
                    values.append(short(value))
        if frame.iteration in self.keys:
            self.frames.append(self._pictures(frame, exact=frame.iteration == self.total))

    def _pictures(self, frame: Frame, exact: bool) -> dict[str, Any]:
        S = frame.problem.S
        projection = self._as_image(frame.npn.projection) if self.setup["photographic"] else S.normal(frame.npn.x)[0]
        return {
            "iteration": frame.iteration,
            "baseline": image_url(frame.baseline.image, exact=exact),
            "npn": image_url(frame.npn.image, exact=exact),
            "projection": signed_url(projection, self.scale, exact),
        }

    def snapshot(self) -> Snapshot:
        """The latest iterate is always shown, even where it is not one of those kept for the scrubber."""
        result = self.result
        latest = [] if result.last is None or result.iterations in self.keys else [self._pictures(result.last, False)]
        return {
            "setup": self.setup,
            "frames": [*self.frames, *latest],
            "curves": {
                side: {name: list(values) for name, values in curves.items()} for side, curves in self.curves.items()
            },
            "predicted": len(result.predicted_ciz),
            "observed": list(result.observed_ciz),
            "verdict": result.verdict,
            **self.later,
        }


@on_gpu()
def run_steps(experiment: Experiment, source: Source) -> Steps:
    problem, method = prepare(experiment, source)
    key = (problem, method.replace(gamma=0))
    run = Run(problem, method, known_baseline=_baselines.get(key, ()))
    figures, pace, baseline = RunFigures(experiment, source, run.result), Pace(), []
    keep = figures.total * problem.linear.nbytes <= _BASELINE_BYTES
    try:
        for frame in run:
            figures.add(frame)
            baseline += [frame.baseline.x.clone()] if keep else []
            yield figures.snapshot() if pace() or frame.iteration == figures.total else None
    except DivergenceError:
        yield figures.snapshot() if run.result.iterations else None
        raise
    _baselines[key] = baseline
    while len(_baselines) > _KEPT_BASELINES:
        _baselines.popitem(last=False)
    # These can take longer than the run, so they come after it.
    figures.later = {"leakage": short(problem.leakage), "coverage": short(problem.coverage)}
    yield figures.snapshot()
    if source.weights and problem.truth is not None and experiment.oracle is None:
        for shipped in _with_shipped_g(experiment, source):
            figures.later = {**figures.later, "shipped": shipped}
            yield figures.snapshot() if pace() else None
        yield figures.snapshot()


def _with_shipped_g(experiment: Experiment, source: Source) -> Iterator[dict[str, Any]]:
    """NPN's curve with the shipped G, to stand beside the user's own."""
    try:
        problem, method = prepare(experiment, source.replace(weights=()))
    except InputError:
        return  # nothing ships for this learned S
    assert problem.truth is not None
    curve: list[float | None] = []
    for x in iterate(method, [Lane(problem, sides(method)[1])]):
        curve = [*curve, short(psnr(x, problem.truth).item())]
        yield {"psnr": curve, "g_relative_error": short(problem.g_relative_error)}
