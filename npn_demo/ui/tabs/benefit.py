"""The work behind the map of where NPN helps, on the Compare tab and in a lesson."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...core.errors import unknown
from ...io.samples import default_sample
from ...problems.experiment import Experiment
from ...problems.flat import from_flat
from ...problems.source import Source
from ...studies import benefit
from ...studies.benefit import SITUATIONS, Case, Cell
from ..asking import needed_downloads, read_ask, sample_source
from ..figures.benefit import fill_steps, known_steps
from ..lessons import load_lessons
from ..lessons.course import Course
from ..serving.cost import Cost
from ..serving.maps import KnownMaps
from ..serving.scheduler import Steps
from ..serving.service import Plan, Service, Work
from ..serving.visitors import Visitor
from ..serving.zero_gpu import ZeroGPU

_RUNS_WITH_AUTO = 3
"""Choosing γ solves a trial for about four values, on top of a run's two sides."""


@dataclass(frozen=True, kw_only=True)
class _Filling(Work):
    """Its cost, and with that a public host's bounds, follow the number of cells that are still to be solved."""

    run_count: int
    keep: Callable[[tuple[Cell, ...]], None]

    @property
    def runs(self) -> int:
        return self.run_count

    def start(self, gpu: ZeroGPU | None = None) -> Steps:
        """The cells are kept from the snapshots, since on ZeroGPU another process solves them."""
        with contextlib.closing(super().start(gpu)) as steps:
            for snapshot in steps:
                if snapshot and "cells" in snapshot:
                    self.keep(tuple(Cell(**cell) for cell in snapshot["cells"]))
                yield snapshot


def _runs_per_cell(experiment: Experiment, source: Source) -> int:
    auto_by_default = (
        bool(source.weights) or experiment.predictor != "shipped" or not experiment.task.trained_for.this_operator
    )
    return _RUNS_WITH_AUTO if experiment.gamma == "auto" or (experiment.gamma is None and auto_by_default) else 1


def _work(maps: KnownMaps, asked: Case, situation: str, fill: bool, background: bool = False) -> Work:
    """The work of showing the cells that are known, and with `fill`, of solving the others."""
    case = benefit.in_situation(situation, *asked)
    known = maps.cells(case)
    arguments, lacking = (*asked, situation, known), benefit.cell_count(case[0].task) - len(known)
    if not (fill and lacking):
        return Work(known_steps, arguments, shared=False, known_cost=Cost())
    return _Filling(
        fill_steps,
        arguments,
        needed_downloads(case[0]),
        background=background,
        run_count=lacking * _runs_per_cell(*case),
        keep=partial(maps.keep, case),
    )


def plan_for_compare(service: Service) -> Plan:
    """A situation that was chosen for another task, and does not suit this one, gives way to the usual one."""

    def plan(asked: dict[str, Any], visitor: Visitor) -> Work:
        experiment, source = read_ask(asked, visitor)
        if not isinstance(situation := asked.get("situation"), str) or situation not in SITUATIONS:
            raise unknown("situation", situation, SITUATIONS)
        situation = situation if situation in benefit.situations_for(experiment) else "usual"
        return _work(service.maps, (experiment, source), situation, fill=asked.get("fill") is True)

    return plan


def _maps_in_lessons(course: Course) -> set[Case]:
    scenes = [scene for step in (*load_lessons(), *course.lessons) for scene in (step.before, step.after)]
    cases = [(from_flat(scene.settings), scene.image) for scene in scenes if scene.view == "map"]
    return {
        benefit.key_of(experiment, sample_source(image or default_sample(experiment.task), course.samples))
        for experiment, image in cases
    }


def plan_for_lessons(service: Service) -> Plan:
    """Nobody presses a button for a lesson's map, so only the maps that the lessons name are ever solved."""
    named = _maps_in_lessons(service.course)

    def plan(asked: dict[str, Any], visitor: Visitor) -> Work:
        case = read_ask(asked, visitor)
        return _work(service.maps, case, "usual", fill=benefit.key_of(*case) in named, background=True)

    return plan
