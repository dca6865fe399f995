"""One scan: settle what its slices share, then restore them a batch at a time."""

import contextlib
import math
import statistics
from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.device import get_device, to_numpy
from ..core.errors import DivergenceError, InputError
from ..modalities.measurement import Measurement
from ..modalities.recording import Recording
from ..problems.experiment import Experiment, checked
from ..problems.own_weights import by_role
from ..problems.posing import images_of, pose
from ..problems.problem import Problem
from ..problems.source import Source
from ..solve import choice, doubt, fit
from ..solve.defaults import sides
from ..solve.engine import Lane, iteration_count
from ..solve.methods import method_for
from ..solvers import SOLVERS
from .kinds import Plan, kind_for
from .refining import enlarged
from .settling import Answer, Job, knobs_of, likely_error, method_of, settle
from .slices import Slice, Wanted, chosen

_PROBES = 5
_MOST_IN_A_BATCH = 16
_BATCH_VALUES = {"cpu": 2**17, "other": 2**24}
"""Of one coil's y, in a batch. A processor gains nothing once the features outgrow its cache."""


class _Measured(NamedTuple):
    recording: Recording
    measurement: Measurement
    fine: Measurement | None


class _Posed(NamedTuple):
    recording: Recording
    problem: Problem
    fine: Measurement | None


class Scan:
    """Its long methods pause after each piece of work, so that they can share the processor."""

    def __init__(
        self, experiment: Experiment, source: Source, slices: Wanted = None, doubt: bool = False, rings: bool = True
    ) -> None:
        if not isinstance(source, Source) or source.measurement is None:
            raise InputError("restore needs a real measurement. Give a file, or Source(measurement=...).")
        if slices is not None and source.slice_number is not None:
            raise InputError("Give either one slice or a range of slices, not both.")
        self.experiment, self.source, self.doubt = checked(experiment), source, doubt
        self.kind, self.weights = kind_for(experiment, source, rings), by_role(source.weights, experiment)
        first = self._any_slice()
        self.count, self._area = first.slices, math.prod(sorted(np.shape(first.y))[-2:])
        self.numbers = chosen(source.slice_number if slices is None else slices, self.count)
        self._posed: dict[int, _Posed] = {}

    def batches(self, numbers: Sequence[int], processes: int = 1) -> list[Sequence[int]]:
        most = _BATCH_VALUES["cpu" if get_device().type == "cpu" else "other"]
        size = max(1, min(most // self._area, math.ceil(len(numbers) / processes), _MOST_IN_A_BATCH))
        return [numbers[start : start + size] for start in range(0, len(numbers), size)]

    def plan(self) -> Generator[None, None, Plan]:
        """From slices spread over the whole scan, so that a slice comes out the same whichever others are wanted."""
        probes, errors = {}, []
        spread = {(2 * step + 1) * self.count // (2 * _PROBES) + 1 for step in range(_PROBES)}
        for number in sorted(spread, key=lambda number: (abs(number - self.count // 2 - 1), number)):
            try:
                probes[number] = self._read(number)
            except InputError as error:
                errors.append(error)
            yield
        probes = {number: each for number, each in probes.items() if not _is_empty(each)} or probes
        if not probes:
            raise errors[0]
        plan = self.kind.plan([*probes.values()])
        choices: list[choice.Choice] = []
        for number in probes:
            try:
                posed = self._pose(self._measure(self._read(number), plan))
            except InputError:
                continue  # it is named when its turn comes
            if number in self.numbers:
                self._posed[number] = posed
            # From G's image the search only raises γ, and a scan may need less. So it is chosen as `run` chooses it.
            method = method_for(posed.problem) if self.kind.is_scan else method_of(posed.problem)
            # Several short trials cost what one long one does, and say more about the scan.
            if len(probes) > 1 and (SOLVERS[method.solver].settles or "fall" in SOLVERS[method.solver].knobs):
                method = method.replace(iterations=max(1, iteration_count(method, posed.problem) // 2))
            if (made := (yield from choice.steps(posed.problem, method))) is None:
                break
            choices.append(made)
            if len(choices) == 3 or (len(choices) == 2 and all(each.gamma for each in choices)):
                break
        if not choices:
            return plan
        gamma = statistics.median_high(each.gamma for each in choices)
        factors = [each.npn_factor if gamma else each.baseline_factor for each in choices]
        return replace(plan, gamma=gamma, strength_factor=float(f"{statistics.geometric_mean(factors):.2g}"))

    def restore(self, plan: Plan, numbers: Sequence[int]) -> Generator[None, None, list[Slice]]:
        """A slice that fails says why, and does not stop the others."""
        done: list[Slice] = []
        waiting: dict[object, dict[int, _Measured]] = defaultdict(dict)
        ready = {number: self._posed.pop(number) for number in numbers if number in self._posed}
        for number in (number for number in numbers if number not in ready):
            try:
                if _is_empty(recording := self._read(number)) and self.count > 1:
                    done.append(Slice(number))
                else:
                    made = self._measure(recording, plan)
                    waiting[_form(made.measurement)][number] = made
            except InputError as error:
                done.append(Slice(number, failure=str(error)))
            yield
        for alike in waiting.values():
            try:
                slices = [made.measurement for made in alike.values()]
                images = (
                    [None] * len(slices)
                    if self._is_full(slices[0])
                    else images_of(self.experiment, slices, self.weights)
                )
                ready |= {number: self._pose(alike[number], x) for number, x in zip(alike, images, strict=True)}
            except InputError as error:
                done += [Slice(number, failure=str(error)) for number in alike]
            yield
        groups: dict[object, dict[int, _Posed]] = defaultdict(dict)
        for number, posed in ready.items():
            # The other solvers take one noise level for a whole batch.
            shares = "start" in SOLVERS[method_of(posed.problem).solver].knobs
            groups[_form(posed.problem) if shares else number][number] = posed
        for group in groups.values():
            method = method_of(next(iter(group.values())).problem)
            answers = yield from self._solve(method, [*group.values()], plan)
            for (number, posed), answer in zip(group.items(), answers, strict=True):
                try:
                    done.append((yield from self._finish(number, posed, method, answer, plan)))
                except DivergenceError as error:
                    done.append(Slice(number, failure=str(error)))
        return sorted(done, key=lambda each: each.number)

    def _any_slice(self) -> Recording:
        """The middle one may be the one that is damaged."""
        try:
            return self.source.measured(self.experiment.task)
        except InputError:
            for number in (1, 2) if self.source.slice_number is None else ():
                with contextlib.suppress(InputError):
                    return self.source.replace(slice_number=number).measured(self.experiment.task)
            raise

    def _read(self, number: int) -> Recording:
        source = self.source.replace(slice_number=number) if self.count > 1 else self.source
        return source.measured(self.experiment.task)

    @torch.no_grad()
    def _measure(self, recording: Recording, plan: Plan) -> _Measured:
        measurement, fine = self.kind.measure(recording, plan)
        return _Measured(recording, replace(measurement, truth=None, full_image=None), fine)

    def _is_full(self, measurement: Measurement) -> bool:
        return self.kind.is_scan and measurement.H.room == 0

    def _pose(self, made: _Measured, image: Tensor | None = None) -> _Posed:
        recording, measurement, fine = made
        image = measurement.linear if self._is_full(measurement) else image  # G has nothing to predict
        return _Posed(recording, pose(self.experiment, measurement, self.weights, image=image), fine)

    def _solve(self, method: Experiment, group: Sequence[_Posed], plan: Plan) -> Generator[None, None, list[Answer]]:
        problems = [posed.problem for posed in group]
        # A full scan's picture is its coil images, whatever x is. At full size, it starts from back-projection.
        if problems[0].S.rows == 0 and (problems[0].picture is not None or group[0].fine is not None):
            return [Answer(problem.linear, 0) for problem in problems]
        lanes = [Lane(each, knobs_of(method, each, plan.gamma, plan.strength_factor)) for each in problems]
        jobs = [Job(lane, likely_error(lane.problem), bool(lane.knobs.get("warm"))) for lane in lanes]
        return (yield from settle(method, jobs))

    @torch.no_grad()
    def _finish(
        self, number: int, posed: _Posed, method: Experiment, answer: Answer, plan: Plan
    ) -> Generator[None, None, Slice]:
        (recording, problem, fine), x = posed, _sound(answer.x)
        warnings = [*problem.warnings, *(fit.warnings(problem, x) if answer.iterations else ())]
        spread = None
        if self.doubt:
            job = Job(Lane(problem, sides(method, problem)[0]), likely_error(problem))
            (baseline,) = yield from settle(method, [job])
            knobs = knobs_of(method, problem, plan.gamma, plan.strength_factor)
            spread = yield from doubt.steps(problem, method, knobs, x if answer.iterations else baseline.x, baseline.x)
        if fine is not None and self.kind.refiner is not None:
            answer = yield from self.kind.refiner.steps(method, problem, x, fine, plan.gamma, plan.strength_factor)
            spread = None if spread is None else enlarged(spread[None], fine.H.shape[0])[0].clamp_min(0)
        image = self.kind.values(to_numpy(problem.shown(_sound(answer.x))[0]), problem.unit, recording, plan)
        placement = recording.placement
        return Slice(
            number,
            image.astype(np.float32),
            None if spread is None else (to_numpy(spread) * abs(problem.unit) * plan.factor).astype(np.float32),
            None if placement is None or placement.affine is None else np.array(placement.affine),
            answer.iterations,
            problem.notes,
            warnings,
        )


def _form(measurement: Measurement) -> object:
    """Slices of one form can share a batch."""
    return measurement.linear.shape, measurement.y.shape, measurement.H.room == 0


def _is_empty(recording: Recording) -> bool:
    return not recording.y.any()


def _sound(x: Tensor) -> Tensor:
    if not x.abs().max() < 1e3:
        raise DivergenceError("The solver diverged. Use a smaller step size, or another prior strength.")
    return x
