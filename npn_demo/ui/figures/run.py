"""The Explore tab's run, as snapshots that each hold all that there is to show so far."""

import functools
import math
from collections import OrderedDict
from collections.abc import Generator, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from ...core.device import to_numpy
from ...core.errors import DivergenceError, InputError
from ...core.limits import MEGABYTE
from ...core.metrics import psnr
from ...export.animation import key_iterations
from ...export.code import as_python
from ...export.pictures import measurement_picture
from ...nullspace.designs import DESIGNS
from ...operators import Operator
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.source import Source
from ...runs import choice
from ...runs.engine import Lane, iterate, iteration_count
from ...runs.methods import method_on
from ...runs.results import CURVES, Frame, Result, Trace
from ...runs.running import Run
from ...solvers import SOLVERS
from ...tasks import arrays
from ...weights import store
from ..serving.hosting import on_gpu
from ..serving.scheduler import Snapshot, Steps
from .encoding import MAGNITUDE, Pace, image_url, short, shorts, signed_url, within
from .touch import kept_pixels

Value = TypeVar("Value")
_KEPT_BASELINES, _KEPT_RESULTS, _BASELINE_BYTES = 4, 4, 16 * MEGABYTE
_PREVIEW_SIDE = 640
"""Only the last images of a large photo travel whole."""
_baselines: OrderedDict[Hashable, list[Tensor]] = OrderedDict()
_results: OrderedDict[Hashable, Result] = OrderedDict()


@functools.lru_cache(maxsize=4)
def _problem(experiment: Experiment, left_open: Hashable, source: Source, edition: Hashable) -> Problem:
    return source.problem(experiment)


def prepare(experiment: Experiment, source: Source) -> tuple[Problem, Experiment]:
    """The problem, and how to solve it. A change of solver or γ keeps the problem, and with it G(y)."""
    # Of the solver, a problem depends only on whether a large photo must be cropped for it.
    posed = experiment.solved_by(**{} if SOLVERS[experiment.solver].tiles else {"solver": experiment.solver})
    is_photo = source.measurement is not None and experiment.task.photographic
    posed = posed if is_photo else posed.solved_by()
    problem = _problem(posed, posed.left_open if source.measurement else None, source, store.edition())
    return problem, method_on(problem, experiment)


def _remember(cache: OrderedDict[Hashable, Value], key: Hashable, value: Value, most: int) -> None:
    cache[key] = value
    while len(cache) > most:
        cache.popitem(last=False)


def finished_result(experiment: Experiment, source: Source) -> Generator[None, None, Result]:
    """The result of a recent run; or of the same run again, with a pause after each iteration."""
    problem, method = prepare(experiment, source)
    if (result := _results.get((problem, method))) is None:
        yield from choice.steps(problem, method)
        run = Run(problem, experiment)
        for _ in run:
            yield
        _remember(_results, (problem, method), result := run.result, _KEPT_RESULTS)
    return result


def white_of(problem: Problem) -> float | None:
    """The level to show as white. A dim scan is brightened, and a photo is left as it is."""
    if not problem.task.scan:
        return 1.0
    image = problem.shown(problem.network) if problem.reference is None else problem.reference
    return short(min(max(_quantile(image, 0.998), 0.25), 1.0))


def title_of(problem: Problem) -> str:
    return f"{problem.task.title}: {problem.description}"


def missing_share(H: Operator) -> float:
    """How much of a complete measurement H leaves out. A full sinogram has more values than its image has pixels."""
    pixels = math.prod(H.shape)
    return H.room / (pixels if H.rows == pixels else max(pixels, H.rows + H.room))


def _quantile(image: Tensor, share: float) -> float:
    return float(np.quantile(to_numpy(image), share))


class RunFigures:
    """It starts with what the problem alone can show, and `follow`s a run from there."""

    def __init__(self, experiment: Experiment, source: Source, problem: Problem, method: Experiment) -> None:
        self.result, self.total = Result(problem, method, Trace({}), Trace({})), iteration_count(method, problem)
        self.keys = key_iterations(self.total, 60 if problem.linear.numel() <= 3 * 192**2 else 24)
        target = self._as_image(problem.s_estimate if problem.s_truth is None else problem.s_truth)
        self.scale = max(_quantile(target.mean(0).abs(), 0.995), 1e-4)
        self.setup = self._setup(experiment, source)
        self.frames: list[dict[str, Any]] = []
        self.curves: dict[str, dict[str, list[float | None]]] = {
            side: {name: [] for name in CURVES} for side in ("baseline", "npn")
        }
        self.later: dict[str, Any] = {"warnings": list(problem.warnings)}

    def follow(self, result: Result) -> None:
        self.result, chosen = result, result.choice
        self.setup = self.setup | {
            "settings": {"baseline": result.baseline.settings, "npn": result.npn.settings},
            "choice": chosen and {"gammas": list(chosen.gammas), "errors": shorts(chosen.errors)},
        }

    def conclude(self) -> Iterator[None]:
        """Add the figures that can take longer than the run, with a pause after each."""
        problem = self.result.problem
        self.later = self.later | {"warnings": self.result.warnings}
        yield
        self.later = self.later | {"leakage": short(problem.leakage)}
        yield
        self.later = self.later | {"coverage": short(problem.coverage)}

    def _as_image(self, values: Tensor) -> Tensor:
        return within(self.result.problem.cropped(self.result.problem.S.as_image(values)[0]), _PREVIEW_SIDE)

    def _images(self) -> dict[str, str]:
        result, problem, task = self.result, self.result.problem, self.result.problem.task
        x = problem.network if problem.truth is None else problem.truth
        plain = {
            "truth": result.truth,
            "measurement": measurement_picture(problem),
            "mask": problem.H.reach()[None] if problem.is_real and task.space == "k-space" else None,
            "linear": result.linear,
            "network": result.network,
        }
        spaces = {"h_space": problem.H, "s_space": problem.S}
        signed = {"s_truth": problem.s_truth, "s_estimate": problem.s_estimate}
        return (
            {name: image_url(image) for name, image in plain.items() if image is not None}
            | {
                name: image_url(within(task.picture_space(A, x), _PREVIEW_SIDE), MAGNITUDE)
                for name, A in spaces.items()
            }
            | {name: signed_url(self._as_image(s), self.scale) for name, s in signed.items() if s is not None}
        )

    def _setup(self, experiment: Experiment, source: Source) -> dict[str, Any]:
        result, problem, H = self.result, self.result.problem, self.result.problem.H
        task, pixels = problem.task, math.prod(H.shape)
        drawn = None if source.measurement else task.editable_mask(H)
        return {
            "title": title_of(problem),
            "label": f"{DESIGNS[experiment.design].title.lower()} S, {SOLVERS[result.method.solver].title}",
            "measured": None if task.photographic else task.describe(H),
            "space": task.space,
            "photographic": task.photographic,
            "holes": task.photographic and pixels > H.rows and kept_pixels(H) is not None,
            "complex": H.is_complex,
            "real": problem.is_real,
            "white": white_of(problem),
            "shape": list(result.linear.shape[1:]),
            "total": self.total,
            "images": self._images(),
            "scale": short(self.scale),
            "references": result.references,
            "g_error": short(problem.g_error),
            "g_relative_error": short(problem.g_relative_error),
            "m_ratio": short(H.rows / pixels),
            "p_ratio": short(problem.S.rows / pixels),
            "room": short(H.room / pixels),
            "missing": short(missing_share(H)),
            "noise": short(problem.noise),
            "settings": {"baseline": {}, "npn": {}},
            "automatic": choice.is_automatic(problem, result.method),
            "choice": None,
            "notes": list(problem.notes),
            "mask": None if drawn is None else arrays.pack(drawn),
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
        images = {"baseline": frame.baseline.image, "npn": frame.npn.image}
        return {
            "iteration": frame.iteration,
            **{side: image_url(x if exact else within(x, _PREVIEW_SIDE), exact=exact) for side, x in images.items()},
            "projection": signed_url(self._as_image(frame.npn.projection), self.scale, exact),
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
            "verdict": result.verdict if result.iterations else "",
            **self.later,
        }


@on_gpu()
def run_steps(experiment: Experiment, source: Source) -> Steps:
    """The first snapshot has G's image and no frames."""
    problem, method = prepare(experiment, source)
    figures = RunFigures(experiment, source, problem, method)
    yield figures.snapshot()
    yield from choice.steps(problem, method)
    key = (problem, method.replace(gamma=0))
    run, pace, baseline = Run(problem, experiment, known_baseline=_baselines.get(key, ())), Pace(), []
    figures.follow(run.result)
    keep = figures.total * problem.linear.nbytes <= _BASELINE_BYTES
    try:
        for frame in run:
            figures.add(frame)
            baseline += [frame.baseline.x.clone()] if keep else []
            yield figures.snapshot() if pace() or frame.iteration == figures.total else None
    except DivergenceError:
        yield figures.snapshot()
        raise
    _remember(_baselines, key, baseline, _KEPT_BASELINES)
    _remember(_results, (problem, method), run.result, _KEPT_RESULTS)
    yield from figures.conclude()
    yield figures.snapshot()
    if source.weights and problem.reference is not None and experiment.oracle is None:
        for shipped in _with_shipped_g(experiment, source):
            figures.later = figures.later | {"shipped": shipped}
            yield figures.snapshot() if pace() else None
        yield figures.snapshot()


def _with_shipped_g(experiment: Experiment, source: Source) -> Iterator[dict[str, Any]]:
    """NPN's curve with the shipped G, to stand beside the user's own."""
    try:
        problem, method = prepare(experiment, source.replace(weights=()))
    except InputError:
        return  # nothing ships for this learned S
    assert problem.reference is not None
    curve: list[float | None] = []
    about = {"g_relative_error": short(problem.g_relative_error)}
    for _ in choice.steps(problem, method):
        yield {"psnr": curve, **about}
    for x in iterate(method, [Lane(problem, choice.settings_for(problem, method)[1])]):
        curve = [*curve, short(psnr(problem.shown(x), problem.reference).item())]
        yield {"psnr": curve, **about}
