"""Restores one scan: it first decides what its images share, and then solves them a batch at a time."""

import contextlib
import math
import statistics
from collections import defaultdict
from collections.abc import Generator, Hashable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..core.device import get_device, to_numpy
from ..core.errors import DivergenceError, InputError
from ..io import Scan
from ..modalities import Measurement, check_options, modality_of
from ..modalities.ct import Sinograms
from ..modalities.photo import Photo
from ..problems.experiment import Experiment, checked
from ..problems.posing import by_role, images_of, pose
from ..problems.problem import Problem
from ..problems.source import Source, most_pixels
from ..solve import BatchItem, Choice, Method, Outcome, choose, initial_method, run_batch
from ..solve.trust import doubt_of, fit_warnings
from ..solvers import SOLVERS
from .selection import Selection, Wanted, number_at
from .solving import at_full_size, enlarged, likely_error, npn_settings, until_converged
from .summary import Plan, Slice, affine_of

Item = TypeVar("Item")
_PROBES = 5
"""How many images, spread through the scan, decide what all of them share."""
_BATCH = {"cpu": (16, 2**17), "other": (128, 2**24)}
"""The most images, and the most values of one coil's y, that are read and given to G at once. Chosen by hand."""
_DIVERGED = 1e3
"""A pixel beyond this has diverged. Slices are scaled to about [0, 1]."""


class _Measured(NamedTuple):
    scan: Scan
    measurement: Measurement
    fine: Measurement | None
    """The measurement at full size, if that is larger than G's."""


class _Posed(NamedTuple):
    scan: Scan
    problem: Problem
    fine: Measurement | None
    method: Method
    """Before the scan's γ is applied."""


_Work = Outcome | tuple[Method, BatchItem]
"""An answer, or how to solve for it."""


class Restorer:
    """Restores the wanted images of one file. `plan` and `restore` pause after each piece of work: see `finish`."""

    def __init__(
        self, experiment: Experiment, source: Source, slices: Wanted = None, doubt: bool = False, rings: bool = True
    ) -> None:
        if not isinstance(source, Source) or source.measurement is None:
            raise InputError("restore needs a real measurement. Give a file, or Source(measurement=...).")
        if slices is not None and source.slice_number is not None:
            raise InputError("Give either one slice or a range of slices, not both.")
        self.experiment, self.source, self.doubt = checked(experiment), source.with_stack_axes(experiment), doubt
        kind, self.weights = modality_of(experiment.task), by_role(source.weights, experiment)
        self.modality = kind(experiment, source.undersample, most_pixels(experiment), rings, source.geometry)
        self.first = first = self._any_slice()
        check_options(experiment, vars(first), source.undersample)
        self.count = math.prod(first.series.values())
        self.numbers = Selection(first.series, source.slice_number if slices is None else slices)
        images, values = _BATCH["cpu" if get_device().type == "cpu" else "other"]
        self.batch_size = max(1, min(images, values // math.prod(sorted(np.shape(first.y))[-2:])))
        self._posed: dict[int, _Posed] = {}

    def batches(self, numbers: Sequence[Item], processes: int = 1) -> list[Sequence[Item]]:
        """The images in groups for `restore`, small enough that each process gets one."""
        size = max(1, min(self.batch_size, math.ceil(len(numbers) / processes)))
        return [numbers[start : start + size] for start in range(0, len(numbers), size)]

    def plan(self) -> Generator[None, None, Plan]:
        """What all images share. It comes from the whole scan, so a slice is the same whichever others are wanted."""
        probes, errors, (axis, count) = {}, [], next(iter(self.first.series.items()))
        spread = sorted(self.first.spread(_PROBES), key=lambda position: abs(position[axis] - count // 2))
        for number in (number_at(self.first.series, position) for position in spread):
            try:
                probes[number] = self.read(number)
            except InputError as error:
                errors.append(error)
            yield
        probes = {number: each for number, each in probes.items() if not self._is_empty(each)} or probes
        if not probes:
            raise errors[0]
        plan = Plan.of(self.modality.share(scans := [*probes.values()]), scans[0])
        if not (choices := (yield from self._choices([*probes], plan))):
            return plan
        gamma = statistics.median_high(each.gamma for each in choices)
        factors = [each.npn_factor if gamma else each.baseline_factor for each in choices]
        return replace(plan, gamma=gamma, strength_factor=float(f"{statistics.geometric_mean(factors):.2g}"))

    def _choices(self, numbers: Sequence[int], plan: Plan) -> Generator[None, None, list[Choice]]:
        """The choice of γ on two slices, and on a third if either turns G off. There are none if γ is not automatic."""
        choices: list[Choice] = []
        for number in numbers:
            try:
                posed = self._pose(self._measure(self.read(number), plan))
            except InputError:
                continue  # `restore` reports it
            if number in self.numbers:
                self._posed[number] = posed
            method = initial_method(self.experiment, posed.problem)  # so that γ is chosen as `run` chooses it
            # Several short searches cost what one long one does, and say more about the scan.
            if len(numbers) > 1 and SOLVERS[method.solver].can_stop_early:
                method = replace(method, iterations=max(1, method.iterations // 2))
            if (choice := (yield from choose(method, posed.problem, npn_only=True)).choice) is None:
                break
            choices.append(choice)
            if len(choices) == 3 or (len(choices) == 2 and all(each.gamma for each in choices)):
                break
        return choices

    def restore(self, plan: Plan, numbers: Sequence[int]) -> Generator[None, None, list[Slice]]:
        """Restore a batch of images, in their order. One that fails holds the reason, and does not stop the others."""
        return (yield from restore_together([Job(self, plan, number) for number in numbers]))

    def prepare(self, plan: Plan, numbers: Sequence[int]) -> Generator[None, None, dict[int, _Posed | Slice]]:
        """Read and pose these images. One that is empty, or fails, is already a `Slice`."""
        by_shape: dict[Hashable, dict[int, _Measured]] = defaultdict(dict)
        ready: dict[int, _Posed | Slice] = {n: self._posed.pop(n) for n in numbers if n in self._posed}
        for number in (number for number in numbers if number not in ready):
            try:
                if self._is_empty(scan := self.read(number)) and self.count > 1:
                    ready[number] = self._blank(number, scan, plan)
                else:
                    made = self._measure(scan, plan)
                    shapes = (made.measurement.linear.shape, made.measurement.y.shape)
                    by_shape[shapes, self._is_full(made.measurement)][number] = made
            except InputError as error:
                ready[number] = Slice(number, failure=str(error))
            yield
        for alike in by_shape.values():
            try:
                ready |= zip(alike, self._pose_together([*alike.values()]), strict=True)
            except InputError as error:
                ready |= {number: Slice(number, failure=str(error)) for number in alike}
            yield
        return ready

    def _is_empty(self, scan: Scan) -> bool:
        """Whether the file holds only zeros here, or an opaque picture of one value."""
        return not np.ptp(scan.y) and scan.alpha is None if isinstance(self.modality, Photo) else not scan.y.any()

    def _blank(self, number: int, scan: Scan, plan: Plan) -> Slice:
        """The result for an image with nothing in it. A picture keeps its one value, such as air's −1000 HU."""
        if not isinstance(self.modality, Photo):
            return Slice(number, affine=affine_of(scan))
        factor, unit = self.experiment.task.enlargement, scan.levels[1] - scan.levels[0]
        image = self.modality.in_units(scan.y.repeat(factor, 1).repeat(factor, 2), unit, scan, plan)
        return Slice(number, image.astype(np.float32), affine=affine_of(scan))

    def _any_slice(self) -> Scan:
        """The middle slice, or one of the first two if that is damaged."""
        try:
            return self.source.measured(self.experiment.task)
        except InputError:
            for number in (1, 2) if self.source.slice_number is None else ():
                with contextlib.suppress(InputError):
                    return self.source.replace(slice_number=number).measured(self.experiment.task)
            raise

    def read(self, number: int) -> Scan:
        return self.first.at(**self.numbers.position(number))

    @torch.no_grad()
    def _measure(self, scan: Scan, plan: Plan) -> _Measured:
        measurement, fine = self.modality.measure_slice(scan, plan)
        return _Measured(scan, replace(measurement, truth=None, full_image=None), fine)

    def _is_full(self, measurement: Measurement) -> bool:
        return self.modality.is_scan and measurement.H.room == 0

    def _pose(self, made: _Measured, image: Tensor | None = None) -> _Posed:
        scan, measurement, fine = made
        image = measurement.linear if self._is_full(measurement) else image  # G has nothing to predict
        problem = pose(self.experiment, measurement, self.weights, image=image)
        return _Posed(scan, problem, fine, initial_method(self.experiment, problem, prefer_warm=True))

    def _pose_together(self, alike: Sequence[_Measured]) -> list[_Posed]:
        """Pose slices of one shape, with one call of G for them all."""
        if self._is_full(alike[0].measurement):
            return [self._pose(made) for made in alike]
        images = images_of(self.experiment, [made.measurement for made in alike], self.weights)
        return [self._pose(made, image) for made, image in zip(alike, images, strict=True)]

    @torch.no_grad()
    def refine(self, posed: _Posed, plan: Plan, outcome: Outcome) -> _Work:
        """What is left to do once an image is solved at G's size."""
        if posed.fine is None or _has_diverged(outcome):
            return outcome
        assert isinstance(self.modality, Sinograms)  # no other modality has a second size
        assert self.modality.scanner is not None
        return at_full_size(self.modality.scanner, plan, posed.method, posed.problem, outcome.x, posed.fine)

    @torch.no_grad()
    def finish(
        self, number: int, posed: _Posed, plan: Plan, coarse: Outcome, outcome: Outcome, baseline: Outcome | None
    ) -> Generator[None, None, Slice]:
        """Check an image's answer, add its doubt, and convert it to the file's units. `coarse` is at G's size."""
        if _has_diverged(outcome):
            return Slice(number, failure="The solver diverged. Use a smaller step size, or another prior strength.")
        scan, problem, fine, method = posed
        remarks = [*problem.remarks, *(fit_warnings(problem, coarse.x) if coarse.iterations else ())]
        doubt = None
        if baseline is not None:
            x = (coarse if coarse.iterations else baseline).x
            doubt = yield from doubt_of(problem, method, npn_settings(method, plan), x, baseline.x)
            doubt = doubt if fine is None else enlarged(doubt[None], fine.H.shape[0])[0].clamp_min(0)
        image = self.modality.in_units(to_numpy(problem.shown(outcome.x)[0]), problem.unit, scan, plan)
        return Slice(
            number,
            image.astype(np.float32),
            None if doubt is None else (to_numpy(doubt) * abs(problem.unit) * plan.factor).astype(np.float32),
            affine_of(scan),
            outcome.iterations,
            remarks,
            alpha=None if problem.alpha is None else to_numpy(problem.alpha),
        )


class Job(NamedTuple):
    """One image of one file."""

    scan: Restorer
    plan: Plan
    number: int


def restore_together(jobs: Sequence[Job]) -> Generator[None, None, list[Slice]]:
    """Restore images of any files, in their order. Those with one solver and one shape are solved as a batch."""
    ready: dict[Job, _Posed | Slice] = {}
    for (scan, plan), own in groupby(jobs, lambda job: job[:2]):
        prepared = yield from scan.prepare(plan, [job.number for job in own])
        ready |= {Job(scan, plan, number): each for number, each in prepared.items()}
    posed = {job: each for job, each in ready.items() if isinstance(each, _Posed)}
    coarse = yield from _solved({job: _npn_side(each, job.plan) for job, each in posed.items()})
    final = yield from _solved({job: job.scan.refine(each, job.plan, coarse[job]) for job, each in posed.items()})
    doubted = {job: each for job, each in posed.items() if job.scan.doubt}
    baselines = yield from _solved(
        {job: (each.method, BatchItem(each.problem, each.method.baseline)) for job, each in doubted.items()}
    )
    done = {job: each for job, each in ready.items() if isinstance(each, Slice)}
    for job, each in posed.items():
        try:
            done[job] = yield from job.scan.finish(
                job.number, each, job.plan, coarse[job], final[job], baselines.get(job)
            )
        except DivergenceError as error:
            done[job] = Slice(job.number, failure=str(error))
    return [done[job] for job in jobs]


def _solved(work: dict[Job, _Work]) -> Generator[None, None, dict[Job, Outcome]]:
    """Solve together all the images that share a solver and its networks. `run_batch` then sorts them by shape."""
    outcomes = {job: each for job, each in work.items() if isinstance(each, Outcome)}
    alike: dict[Hashable, list[tuple[Job, Method, BatchItem]]] = defaultdict(list)
    for job, each in work.items():
        if not isinstance(each, Outcome):
            method, problem = each[0], each[1].problem
            key = (job.scan.experiment, problem.networks, problem.H.is_complex, method.solver, method.iterations)
            alike[key].append((job, *each))
    for group in alike.values():
        jobs, methods, items = zip(*group, strict=True)
        outcomes |= zip(jobs, (yield from run_batch(methods[0], items)), strict=True)
    return outcomes


def _npn_side(posed: _Posed, plan: Plan) -> _Work:
    _, problem, fine, method = posed
    # A full MRI scan's picture is its coil images, whatever x is. Full-size CT starts from back-projection.
    if problem.S.rows == 0 and (problem.picture is not None or fine is not None):
        return Outcome(problem.linear, 0)
    item = BatchItem(problem, npn_settings(method, plan))
    return method, until_converged(method, item, likely_error(problem)) if item.knobs.get("warm") else item


def _has_diverged(outcome: Outcome) -> bool:
    return not outcome.x.abs().max() < _DIVERGED
