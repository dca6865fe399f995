"""The map of where NPN helps, for the Compare tab and for a lesson: its cells, its summary and its work."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict
from typing import Any

from ...core.errors import unknown
from ...io.samples import default_sample
from ...problems.experiment import OWN_FIELDS, Experiment, from_flat
from ...problems.source import Source
from ...studies import benefit
from ...studies.benefit import SITUATIONS, Case, Cell
from ...tasks import Task
from ..inputs import read_request, sample_source
from ..lessons import Course, load_lessons
from ..serving import CACHE, Plan, Snapshot, Steps, Visitor, Work, cache_key
from ..serving.work import GPU, Cost

_RUNS_WITH_AUTO = 3
"""Choosing γ solves a validation problem for about four values, on top of a run's two sides."""
RIVALS: dict[str, tuple[str, Callable[[float, float], float]]] = {
    "better": ("the better of the baseline and the network alone", max),
    "baseline": ("the baseline", lambda baseline, _: baseline),
    "network": ("the network alone", lambda _, network: network),
}
"""What NPN is compared with: its name in a sentence, and its PSNR from those of the baseline and the network."""


def lead(cell: Cell, rival: str) -> float | None:
    """NPN's PSNR less the rival's, to the tenth of a dB that the map shows. None for a refused cell."""
    if cell.npn is None or cell.baseline is None or cell.network is None:
        return None
    return round(cell.npn - RIVALS[rival][1](cell.baseline, cell.network), 1) + 0.0  # never −0.0


def _amount_title(task: Task) -> str:
    """The title of the map's vertical axis. It is empty for a map of one row."""
    if benefit.amounts_of(task) == (None,):
        return ""
    return type(task).model_fields[task.amount_measured.setting].title or task.amount_measured.setting


def _place(task: Task, cell: Cell) -> str:
    title = _amount_title(task)
    amount = f"{title[0].lower()}{title[1:]} {cell.amount:g} and " if title else ""
    return f"{amount}noise {cell.noise:g}"


def summary(task: Task, cells: Sequence[Cell], rival: str) -> str:
    """One sentence on where NPN gains most, and whether it loses anywhere. Empty if there are no cells yet."""
    leads = {cell: value for cell in cells if (value := lead(cell, rival)) is not None}
    if not leads:
        return "No cell has figures: each one tried was refused." if cells else ""
    best, worst = max(leads, key=leads.__getitem__), min(leads, key=leads.__getitem__)
    opening = "Against" if len(cells) == benefit.cell_count(task) else "So far, against"
    gains = f"gains most, {leads[best]:.1f} dB, at {_place(task, best)}" if leads[best] > 0 else "gains nowhere"
    losses = "loses nowhere"
    if lost := sum(value < 0 for value in leads.values()):
        count = f"{lost} of {len(leads)} cells, by up to" if lost > 1 else "one cell, by"
        losses = f"loses in {count} {-leads[worst]:.1f} dB at {_place(task, worst)}"
    return f"{opening} {RIVALS[rival][0]}, NPN {gains}, and {losses}."


def _opening(experiment: Experiment, source: Source, situation: str) -> dict[str, Any]:
    """What Explore must change to show a cell, beside its amount and noise. None returns a setting to its default."""
    placed, placed_source = benefit.in_situation(situation, experiment, source)
    changes = {name: value for name in OWN_FIELDS if (value := getattr(placed, name)) != getattr(experiment, name)}
    same_image = placed_source.replace(weights=source.weights) == source
    return {
        "settings": changes | {"snr": None, "tuned": None},
        "sample": None if same_image else placed_source.sample,
        "drops_own_g": placed_source.weights != source.weights,
    }


def map_figure(experiment: Experiment, source: Source, situation: str, cells: Sequence[Cell]) -> Snapshot:
    """All that the page shows of a map. `cells` are those solved so far, row by row from the least measured."""
    task = experiment.task
    title = _amount_title(task)
    return {
        "situation": situation,
        "situations": [
            {"name": name, "title": each.title, "help": each.help}
            for name, each in benefit.situations_for(experiment).items()
        ],
        "setting": task.amount_measured.setting if title else None,
        "title": title,
        "amounts": list(benefit.amounts_of(task)),
        "noises": list(benefit.NOISE_LEVELS),
        "cells": [asdict(cell) for cell in cells],
        "leads": {rival: [lead(cell, rival) for cell in cells] for rival in RIVALS},
        "summaries": {rival: summary(task, cells, rival) for rival in RIVALS},
        "opening": _opening(experiment, source, situation),
    }


def known_steps(experiment: Experiment, source: Source, situation: str, known: tuple[Cell, ...]) -> Steps:
    """The map as far as it is known, with no solving."""
    yield map_figure(experiment, source, situation, known)


def fill_steps(experiment: Experiment, source: Source, situation: str, known: tuple[Cell, ...]) -> Steps:
    """The map after each cell that `known` lacks."""
    cells = list(known)
    yield map_figure(experiment, source, situation, cells)
    for cell in benefit.fill(*benefit.in_situation(situation, experiment, source), start=len(known)):
        if cell is None:
            yield None
        else:
            cells.append(cell)
            yield map_figure(experiment, source, situation, cells)


def _key(case: Case) -> Hashable:
    return cache_key("map", *benefit.key_of(*case))


class _MapWork(Work):
    """Caches a map's cells as they arrive. `fill_steps` cannot, since on ZeroGPU it runs in another process."""

    def start(self, gpu: GPU | None = None) -> Steps:
        experiment, source, situation, _ = self.arguments
        key = _key(benefit.in_situation(situation, experiment, source))
        with contextlib.closing(super().start(gpu)) as steps:
            for snapshot in steps:
                if snapshot and len(snapshot.get("cells", ())) > len(CACHE.get(key, ())):
                    CACHE.put(key, tuple(Cell(**cell) for cell in snapshot["cells"]))
                yield snapshot


def _runs_per_cell(experiment: Experiment, source: Source) -> int:
    auto_by_default = (
        bool(source.weights) or experiment.predictor != "shipped" or not experiment.task.trained_for.this_operator
    )
    return _RUNS_WITH_AUTO if experiment.gamma == "auto" or (experiment.gamma is None and auto_by_default) else 1


def _work(asked: Case, situation: str, fill: bool, background: bool = False) -> Work:
    """The work of showing the cells that are known, and with `fill`, of solving the others."""
    case = benefit.in_situation(situation, *asked)
    known = tuple(benefit.ready_made(*case) or CACHE.get(_key(case), ()))  # shipped, or from a map that was stopped
    arguments, lacking = (*asked, situation, known), benefit.cell_count(case[0].task) - len(known)
    if not (fill and lacking):
        return Work(known_steps, arguments, uses=(), shared=False, known_cost=Cost())
    return _MapWork(fill_steps, arguments, runs=lacking * _runs_per_cell(*case), background=background)


def plan_for_compare(asked: dict[str, Any], visitor: Visitor) -> Work:
    """The Compare tab's map. A situation that does not suit the task is replaced by the usual one."""
    experiment, source = read_request(asked, visitor)
    if not isinstance(situation := asked.get("situation"), str) or situation not in SITUATIONS:
        raise unknown("situation", situation, SITUATIONS)
    situation = situation if situation in benefit.situations_for(experiment) else "usual"
    return _work((experiment, source), situation, fill=asked.get("fill") is True)


def _maps_in_lessons(course: Course) -> set[Case]:
    scenes = [scene for step in (*load_lessons(), *course.lessons) for scene in (step.before, step.after)]
    cases = [(from_flat(scene.settings), scene.image) for scene in scenes if scene.view == "map"]
    return {
        benefit.key_of(experiment, sample_source(image or default_sample(experiment.task), course.samples))
        for experiment, image in cases
    }


def plan_for_lessons(course: Course) -> Plan:
    """The plan for a lesson's map. It fills without a click, so only the maps that the lessons name are solved."""
    named = _maps_in_lessons(course)

    def plan(asked: dict[str, Any], visitor: Visitor) -> Work:
        case = read_request(asked, visitor)
        return _work(case, "usual", fill=benefit.key_of(*case) in named, background=True)

    return plan
