"""The Explore tab's run, as snapshots that each hold all that there is to show so far."""

import functools
import math
from collections import OrderedDict, deque
from collections.abc import Generator, Hashable, Iterator
from typing import Any

import numpy as np
from torch import Tensor

from ...checkpoints import store
from ...core.device import to_numpy
from ...core.errors import DivergenceError, InputError
from ...core.limits import MEGABYTE
from ...core.metrics import psnr
from ...nullspace.designs import DESIGNS
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.source import Source
from ...solve import choice
from ...solve.engine import Lane, iterate, iteration_count
from ...solve.methods import method_on
from ...solve.record import Frame
from ...solve.results import Result
from ...solve.running import Run
from ...solve.trace import CURVES, Trace
from ...solvers import SOLVERS
from ...storage.animation import key_iterations
from ...storage.code import as_python
from ...storage.pictures import measurement_picture
from ...tasks import arrays
from ..serving.hosting import on_gpu
from ..serving.scheduler import NOTICE, Snapshot, Steps
from . import kept
from .about import about, title_of
from .encoding import MAGNITUDE, PREVIEW_SIDE, Pace, image_url, short, shorts, signed_url, within
from .touch import kept_pixels

_KEPT_BASELINES, _BASELINE_BYTES = 4, 16 * MEGABYTE
_baselines: OrderedDict[Hashable, list[Tensor]] = OrderedDict()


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


def run_at(
    experiment: Experiment, source: Source, iteration: int | None = None
) -> Generator[Snapshot | None, None, kept.Moment]:
    """The run at `iteration`, or at its end. One that is no longer kept is repeated, with word of its progress."""
    if iteration is None or not (moment := kept.find(experiment, source, iteration)):
        problem, method = prepare(experiment, source)
        last = min(iteration or math.inf, iteration_count(method, problem))
        if not (moment := kept.find(experiment, source, int(last))):
            yield from choice.steps(problem, method)
            run, figures = Run(problem, experiment), RunFigures(experiment, source, problem, method)
            figures.follow(run.result)
            for frame in run:
                figures.add(frame)
                if frame.iteration == last:
                    break
                yield {NOTICE: f"The server no longer has this run, and is repeating it: {frame.iteration} of {last}."}
            yield {NOTICE: ""}
            kept.keep(experiment, source, [moment := kept.Moment(run.result, figures.snapshot())])
    return moment


def conclusions(result: Result) -> Iterator[dict[str, Any]]:
    """The figures that can take longer than the run, one at a time."""
    yield {"warnings": result.warnings}
    yield {"leakage": short(result.problem.leakage)}
    yield {"coverage": short(result.problem.coverage)}


class RunFigures:
    """It starts with what the problem alone can show, and `follow`s a run from there."""

    def __init__(self, experiment: Experiment, source: Source, problem: Problem, method: Experiment) -> None:
        self.result, self.total = Result(problem, method, Trace({}), Trace({})), iteration_count(method, problem)
        self.keys = key_iterations(self.total, 60 if problem.linear.numel() <= 3 * 192**2 else 24)
        target = self._as_image(problem.s_estimate if problem.s_truth is None else problem.s_truth)
        self.scale = max(float(np.quantile(to_numpy(target.mean(0).abs()), 0.995)), 1e-4)
        self.setup, self.about = self._setup(experiment, source), about(experiment, source, problem, method)
        self.frames: list[dict[str, Any]] = []
        self.curves: dict[str, dict[str, list[float | None]]] = {
            side: {name: [] for name in CURVES} for side in ("baseline", "npn")
        }
        self.later: dict[str, Any] = {"warnings": list(problem.warnings)}

    def follow(self, result: Result) -> None:
        self.result, chosen = result, result.choice
        self.setup = self.setup | {
            "settings": {"baseline": result.baseline.settings, "npn": result.npn.settings},
            "shares_start": result.shares_start,
            "choice": chosen and {"gammas": list(chosen.gammas), "errors": shorts(chosen.errors)},
        }

    def _as_image(self, values: Tensor) -> Tensor:
        return within(self.result.problem.cropped(self.result.problem.S.as_image(values)[0]), PREVIEW_SIDE)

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
            | {name: image_url(within(task.picture_space(A, x), PREVIEW_SIDE), MAGNITUDE) for name, A in spaces.items()}
            | {name: signed_url(self._as_image(s), self.scale) for name, s in signed.items() if s is not None}
        )

    def _setup(self, experiment: Experiment, source: Source) -> dict[str, Any]:
        result, problem, H = self.result, self.result.problem, self.result.problem.H
        task, pixels = problem.task, math.prod(H.shape)
        drawn = None if source.measurement else task.editable_mask(H)
        return {
            "title": title_of(problem),
            "label": f"{DESIGNS[experiment.design].title.lower()} S, {SOLVERS[result.method.solver].title}",
            "measured": None if task.photographic else problem.description if problem.is_real else task.describe(H),
            "space": task.space,
            "photographic": task.photographic,
            "holes": task.photographic and pixels > H.rows and kept_pixels(H) is not None,
            "complex": H.is_complex,
            "real": problem.is_real,
            "white": short(problem.white),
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
            "missing": short(H.missing_share),
            "unseen": H.unseen_directions,
            "noise": short(problem.noise),
            "settings": {"baseline": {}, "npn": {}},
            "automatic": choice.is_automatic(problem, result.method),
            "choice": None,
            "shares_start": result.method.warm_start != "npn",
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
            **{side: image_url(x if exact else within(x, PREVIEW_SIDE), exact=exact) for side, x in images.items()},
            "projection": signed_url(self._as_image(frame.npn.projection), self.scale, exact),
        }

    def snapshot(self) -> Snapshot:
        """The latest iterate is always shown, even where it is not one of those kept for the scrubber."""
        result = self.result
        latest = [] if result.last is None or result.iterations in self.keys else [self._pictures(result.last, False)]
        return {
            "about": self.about,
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
    key = (problem, method.replace(gamma=0), *choice.settings_for(problem, method)[0].items())
    run, pace, baseline = Run(problem, experiment, known_baseline=_baselines.get(key, ())), Pace(), []
    figures.follow(run.result)
    keep = figures.total * problem.linear.nbytes <= _BASELINE_BYTES
    moments: deque[kept.Moment] = deque(maxlen=3)

    def snapshot() -> Snapshot:
        moments.append(kept.Moment(kept.so_far(run.result), figures.snapshot()))
        return moments[-1].snapshot

    try:
        for frame in run:
            figures.add(frame)
            baseline += [frame.baseline.x.clone()] if keep else []
            yield snapshot() if pace() or frame.iteration == figures.total else None
    except DivergenceError:
        yield snapshot()
        raise
    finally:
        kept.keep(experiment, source, list(moments)[-1:] if run.result.iterations == figures.total else moments)
    _baselines[key] = baseline
    if len(_baselines) > _KEPT_BASELINES:
        _baselines.popitem(last=False)
    for conclusion in conclusions(run.result):
        figures.later = figures.later | conclusion
        yield None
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
