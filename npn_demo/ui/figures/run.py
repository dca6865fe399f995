"""The Explore tab's run, as snapshots that each hold all that there is to show so far."""

import copy
import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...checkpoints.published import PUBLISHED
from ...core.device import to_numpy
from ...core.errors import DivergenceError, InputError
from ...core.limits import MEGABYTE
from ...core.metrics import psnr
from ...io.samples import default_sample
from ...nullspace import DESIGNS
from ...operators import Operator, unseen_directions
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.source import Source
from ...solve import (
    CURVES,
    BatchItem,
    Frame,
    Method,
    Result,
    Run,
    Trace,
    choose,
    initial_method,
    iterate,
    solver_in_words,
)
from ...solvers import SOLVERS
from ...storage import as_python, key_iterations, measurement_picture
from ...tasks import arrays, editable_mask
from ..serving import CACHE, NOTICE, Snapshot, Steps, cache_key
from .encoding import MAGNITUDE, PREVIEW_SIDE, Throttle, image_url, short, shorts, signed_url, within

# These sizes are chosen by hand. The first two stand for what a problem holds beside its images: H, S and their caches.
_PROBLEM_BYTES, _IMAGES_PER_PROBLEM = 12 * MEGABYTE, 16
_BASELINE_BYTES = 16 * MEGABYTE  # the iterates of a larger baseline are not cached
_STATES_PER_RUN = 3  # of a stopped run, since the page may be a frame or two behind the solver


@dataclass(frozen=True)
class RunState:
    """A run at one iteration, and its snapshot. Downloads and extra figures are made from it, with no new solving."""

    result: Result
    snapshot: Snapshot


def _size_of(problem: Problem) -> int:
    return _PROBLEM_BYTES + _IMAGES_PER_PROBLEM * problem.linear.nbytes


def prepare(experiment: Experiment, source: Source) -> tuple[Problem, Method]:
    """The problem, and the method that solves it. A change of solver or γ reuses the problem, and with it G(y)."""
    # The solver affects a problem only in whether a large photo must be cropped for it.
    posed = experiment.solved_by(**{} if SOLVERS[experiment.solver].tiles else {"solver": experiment.solver})
    is_photo = source.measurement is not None and experiment.task.photographic
    posed = posed if is_photo else posed.solved_by()
    key = cache_key("problem", source), posed, posed.left_open if source.measurement else None
    if (problem := CACHE.get(key)) is None:
        CACHE.put(key, problem := source.problem(posed), _size_of(problem))
    return problem, initial_method(experiment, problem)


def _copy_of(result: Result) -> Result:
    """A copy that later iterations do not change."""

    def frozen(trace: Trace) -> Trace:
        return replace(trace, **{name: copy.copy(getattr(trace, name)) for name in CURVES})

    zones = {"predicted_ciz": [*result.predicted_ciz], "observed_ciz": [*result.observed_ciz]}
    return replace(result, baseline=frozen(result.baseline), npn=frozen(result.npn), **zones)  # type: ignore[arg-type]


def _cache_states(experiment: Experiment, source: Source, states: Sequence[RunState]) -> None:
    """Cache these states of a run, and keep the furthest one that was cached before."""
    if states:
        key = cache_key("run", experiment, source)
        known = {state.result.iterations: state for state in states}
        earlier = CACHE.get(key) or known
        CACHE.put(key, {max(earlier): earlier[max(earlier)]} | known, _size_of(states[0].result.problem))


def run_at(
    experiment: Experiment, source: Source, iteration: int | None = None
) -> Generator[Snapshot | None, None, RunState]:
    """The run at `iteration`, or at its end. If it is no longer cached, it is repeated, with notices of progress."""
    cached: dict[int, RunState] = CACHE.get(cache_key("run", experiment, source), {})
    if iteration in cached:
        return cached[iteration]
    problem, method = prepare(experiment, source)
    if (last := int(min(iteration or math.inf, method.iterations))) in cached:
        return cached[last]
    method = yield from choose(method, problem)
    run, figures = Run(problem, method), RunFigures(experiment, source, problem, method)
    figures.follow(run.result)
    for frame in run:
        figures.add(frame)
        if frame.iteration == last:
            break
        yield {NOTICE: f"The server no longer has this run, and is repeating it: {frame.iteration} of {last}."}
    yield {NOTICE: ""}
    _cache_states(experiment, source, [state := RunState(run.result, figures.snapshot())])
    return state


def input_name(experiment: Experiment, source: Source) -> str:
    file = source.measurement or source.image
    return file.name if file else source.sample or default_sample(experiment.task)


def kept_pixels(H: Operator) -> Tensor | None:
    """The mask (1, 1, H, W), if all that H does is to drop pixels."""
    if H.is_complex or H.spectrum is not None:
        return None
    probe = H.probe()
    seen = H.A(probe)
    return (seen != 0).float() if seen.shape == probe.shape and torch.equal(seen, probe * (seen != 0)) else None


def _whose_g(experiment: Experiment, source: Source) -> str:
    if experiment.oracle is not None:
        return "the oracle"
    if source.weights:
        return f"your network ({source.weights[0].name})"
    if experiment.predictor in PUBLISHED and experiment.design != "learned":
        return f"the {experiment.predictor.upper()} network"
    return f"the {'small' if experiment.predictor == 'small' and experiment.design != 'learned' else 'shipped'} network"


def about(experiment: Experiment, source: Source, problem: Problem, method: Method) -> dict[str, Any]:
    """What a run was made from, in words. `chosen` is true if the visitor named no solver, and got the default."""
    height, width = problem.cropped(problem.linear).shape[-2:]
    measured = f"{problem.task.title} of {input_name(experiment, source)}, {width}×{height} ({problem.description})"
    solved = solver_in_words(method.solver, method.warm_start)
    return {
        "text": f"{measured}. Missing part: {DESIGNS[experiment.design].title}. Solver: {solved}. "
        f"Guess: from {_whose_g(experiment, source)}",
        "size": max(height, width),
        "solver": method.solver,
        "warm_start": method.warm_start,
        "chosen": "solver" in experiment.left_open,
    }


def conclusions(result: Result) -> Iterator[dict[str, Any]]:
    """Yield the figures that can take longer to compute than the run, one at a time."""
    yield {"warnings": result.warnings}
    yield {"leakage": short(result.problem.leakage)}
    yield {"coverage": short(result.problem.coverage)}


class RunFigures:
    """Builds a run's snapshots. Until `follow` is called, they hold only what the problem itself can show."""

    def __init__(self, experiment: Experiment, source: Source, problem: Problem, method: Method) -> None:
        self.result, self.total = Result(problem, method, Trace({}), Trace({})), method.iterations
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
        drawn = None if source.measurement else editable_mask(task, H)
        return {
            "title": f"{problem.task.title}: {problem.description}",
            "label": f"missing part: {DESIGNS[experiment.design].title}, solver: {SOLVERS[result.method.solver].title}",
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
            "missing": short(problem.missing),
            "unseen": unseen_directions(H),
            "noise": short(problem.noise),
            "settings": {"baseline": {}, "npn": {}},
            "automatic": result.method.is_automatic,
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
        """All that there is to show so far. The frames are those for the scrubber, and the latest one."""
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


def run_steps(experiment: Experiment, source: Source) -> Steps:
    """Solve the experiment, and yield its snapshots. The first has G's image and no frames."""
    problem, method = prepare(experiment, source)
    figures = RunFigures(experiment, source, problem, method)
    yield figures.snapshot()
    method = yield from choose(method, problem)
    key = cache_key("baseline", problem, method.key(method.baseline))
    run, throttle, baseline = Run(problem, method, known_baseline=CACHE.get(key, ())), Throttle(), []
    figures.follow(run.result)
    baseline_bytes = figures.total * problem.linear.nbytes
    states: deque[RunState] = deque(maxlen=_STATES_PER_RUN)

    def snapshot() -> Snapshot:
        states.append(RunState(_copy_of(run.result), figures.snapshot()))
        return states[-1].snapshot

    try:
        for frame in run:
            figures.add(frame)
            if baseline_bytes <= _BASELINE_BYTES:
                baseline.append(frame.baseline.x.clone())
            yield snapshot() if throttle() or frame.iteration == figures.total else None
    except DivergenceError:
        yield snapshot()
        raise
    finally:
        _cache_states(experiment, source, [*states][-1:] if run.result.iterations == figures.total else states)
    if baseline:
        CACHE.put(key, baseline, baseline_bytes)
    for conclusion in conclusions(run.result):
        figures.later |= conclusion
        yield None
    yield figures.snapshot()
    if source.weights and problem.reference is not None and experiment.oracle is None:
        yield from _with_shipped_g(experiment, source, figures, throttle)


def _with_shipped_g(experiment: Experiment, source: Source, figures: RunFigures, throttle: Throttle) -> Steps:
    """Add NPN's growing curve with the shipped G, for comparison with the user's own G."""
    try:
        problem, method = prepare(experiment, source.replace(weights=()))
    except InputError:
        return  # nothing ships for this learned S
    assert problem.reference is not None
    method, curve = (yield from choose(method, problem)), []
    for x in iterate(method, [BatchItem(problem, method.npn)]):
        curve.append(short(psnr(problem.shown(x), problem.reference).item()))
        figures.later["shipped"] = {"psnr": [*curve], "g_relative_error": short(problem.g_relative_error)}
        yield figures.snapshot() if throttle() else None
    yield figures.snapshot()
