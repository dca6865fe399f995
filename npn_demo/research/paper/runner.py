"""Runs tables of measurements row by row, saves after each, and writes them out as Markdown."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ...checkpoints import store
from ...core.errors import unknown
from ...core.files import sha256
from ...studies.data import ImageSets
from ...studies.scores import Scores, standard_error
from .charts import line_chart
from .saved import Results

_KEY = (
    "A cell is a mean over the images, in dB where it is a PSNR. A difference is paired by image, and ± is its "
    "standard error. The paper's figures are for its own data. `results.json` also has each spread and mean SSIM.\n"
)


@dataclass(frozen=True)
class Paired:
    """A difference for each image. Its cell has the standard error of their mean, and not their spread."""

    differences: np.ndarray


Columns = Sequence[np.ndarray | Scores | Paired | str]
"""For each column: a value for each image, PSNR and SSIM for each image, differences, or a word."""


@dataclass(frozen=True)
class Row:
    label: str
    family: str
    measure: Callable[[list[Tensor], ImageSets], Columns] | None
    """None if the row is not to be run."""
    paper: Sequence[str] = ()
    """The paper's figure for each column, where it has one."""
    most_images: int | None = None
    """A slow row takes this many images, unless the caller sets a limit."""
    task: str = ""
    """The name of the task that it measures."""


@dataclass(frozen=True)
class Chart:
    """A column of differences against one of percentages, with a line for the rows that agree up to their comma."""

    x: int
    y: int
    x_title: str
    y_title: str


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    note: str = ""
    chart: Chart | None = None


def run_study(
    tables: Sequence[Table],
    only: Sequence[str] | None,
    sets: ImageSets,
    limit: int | None,
    out: Path,
    report: Callable[[str], None],
    task: str | None = None,
) -> str:
    """Writes `results.json` and `results.md` in `out`, and returns the Markdown. Finished rows are kept,
    unless they were measured on other images.

    Each of `only` is a table's name, or that, a slash and the start of some rows' labels. `task` keeps one task's rows.
    """
    results = Results(out)
    todo = [(t, row) for t, row in _chosen(tables, only, task) if row.family in sets.paths and row.measure is not None]
    hosted = "".join(sha256(file)[:8] for file in store.edition())
    sources = {family: sets.digest(family) + hosted for family in {row.family for _, row in todo}}
    family_of = {f"{table.name}/{row.label}": row.family for table in tables for row in table.rows}
    others = [
        key
        for key, saved in results.rows().items()
        if family_of.get(key) in sources and saved.get("source") not in (None, sources[family_of[key]])
    ]
    for number, (table, row) in enumerate(todo, 1):
        key, images = f"{table.name}/{row.label}", sets.images(row.family, limit or row.most_images)
        saved = _saved(results.rows(), table, row) or {}
        if saved.get("images") == len(images) and key not in others:
            unsure = "" if "source" in saved else ", with no record of its images. For other images use another --out."
            report(f"[{number}/{len(todo)}] {key}: already done{unsure}")
            continue
        began = time.monotonic()
        assert row.measure is not None
        columns = row.measure(images, sets)
        cells = [_summary(column) for column in columns]
        record = {"images": len(images), "columns": len(table.columns), "cells": cells, "source": sources[row.family]}
        record["paired"] = [place for place, column in enumerate(columns) if isinstance(column, Paired)]
        if kept := results.add(key, record, without=others):
            report(f"The earlier results were for other images or weights, and are now in {kept.name}.")
        others = []
        report(f"[{number}/{len(todo)}] {key}: {len(images)} images in {time.monotonic() - began:.0f} s")
    done = results.rows()
    text = "\n".join([_KEY, *(_markdown(table, done) for table in tables)])
    results.publish("results.md", text.encode())
    for table in tables:
        if picture := _chart(table, done):
            results.publish(f"{table.name}.png", picture)
    return text


def _chosen(tables: Sequence[Table], only: Sequence[str] | None, task: str | None) -> list[tuple[Table, Row]]:
    by_name = {table.name: table for table in tables}
    chosen: dict[tuple[str, str], tuple[Table, Row]] = {}
    for name, _, start in (entry.partition("/") for entry in only or by_name):
        if name not in by_name:
            raise unknown("table", name, by_name)
        table = by_name[name]
        if not (rows := [row for row in table.rows if row.label.casefold().startswith(start.casefold())]):
            raise unknown(f"row of {name}", start, [row.label for row in table.rows])
        chosen |= {(name, row.label): (table, row) for row in rows}
    if task is not None and task not in (tasks := dict.fromkeys(row.task for _, row in chosen.values())):
        raise unknown("task for these tables", task, tasks)
    return [(table, row) for table, row in chosen.values() if task in (None, row.task)]


def _summary(column: np.ndarray | Scores | Paired | str) -> list[float] | str:
    """The mean and the spread, and then the mean SSIM if there is one."""
    if isinstance(column, Paired):
        return [float(column.differences.mean()), standard_error(column.differences) or 0.0]
    if isinstance(column, Scores):
        return [float(column.psnr.mean()), float(column.psnr.std()), float(column.ssim.mean())]
    return column if isinstance(column, str) else [float(np.mean(column)), float(np.std(column))]


def _saved(done: dict[str, Any], table: Table, row: Row) -> dict[str, Any] | None:
    """The row's record, unless the table had other columns then."""
    saved = done.get(f"{table.name}/{row.label}")
    return saved if saved and saved.get("columns", len(saved["cells"])) == len(table.columns) else None


def _chart(table: Table, done: dict[str, Any]) -> bytes | None:
    series: dict[str, list[tuple[float, float, float]]] = {}
    for row in table.rows:
        if (chart := table.chart) and (saved := _saved(done, table, row)):
            share, (mean, error) = float(saved["cells"][chart.x].rstrip("%")), saved["cells"][chart.y]
            series.setdefault(row.label.partition(",")[0], []).append((share, mean, error))
    return line_chart(series, table.chart.x_title, table.chart.y_title) if series and table.chart else None


def _cell(saved: list[float] | str, is_paired: bool) -> str:
    if isinstance(saved, str):
        return saved
    mean, error = saved[:2]
    if is_paired:
        return f"{round(mean, 2) + 0.0:.2f} ± {error:.2f}"
    return f"{mean:.2f}" if abs(mean) >= 0.005 or mean == 0 else f"{mean:.1e}"


def _markdown(table: Table, done: dict[str, Any]) -> str:
    def line(label: str, images: object, cells: Sequence[str]) -> str:
        return f"| {label} | {images} | {' | '.join([*cells, *[''] * len(table.columns)][: len(table.columns)])} |"

    lines = [f"### {table.title}", "", *([table.note, ""] if table.note else [])]
    lines += [f"| | images | {' | '.join(table.columns)} |", "|---" * (len(table.columns) + 2) + "|"]
    for row in table.rows:
        saved = _saved(done, table, row) or {"images": "", "cells": ["not run"]}
        cells = [_cell(cell, column in saved.get("paired", ())) for column, cell in enumerate(saved["cells"])]
        lines.append(line(row.label, saved["images"], cells))
        if any(row.paper):
            lines.append(line("*the paper*", "", [figure and f"*{figure}*" for figure in row.paper]))
    return "\n".join(lines) + "\n"
