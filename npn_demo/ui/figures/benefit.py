"""The map of where NPN helps: its cells, the sentences that sum it up, and the settings that open a cell."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from ...problems.experiment import Experiment
from ...problems.flat import OWN_FIELDS
from ...problems.source import Source
from ...studies import benefit
from ...studies.benefit import Cell
from ...tasks import Task
from ..serving.hosting import on_gpu
from ..serving.scheduler import Snapshot, Steps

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
    """Empty for a map of one row."""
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


@on_gpu()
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
