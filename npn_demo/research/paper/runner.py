"""Runs tables of measurements row by row, saves after each, and writes them out as Markdown."""

import hashlib
import io
import json
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ...checkpoints import store
from ...core import Output, OutputKind, json_in
from ...core.errors import InputError, unknown
from ...core.files import sha256
from ...problems import Experiment
from ...studies.scores import Scores, standard_error
from ..image_sets import REPORTED, ImageSets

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
    """One row of a table. `measure` is given the images of its `family`, and returns the columns."""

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


def row_for(
    label: str, measure: Callable[..., Columns], experiment: Experiment, paper: Sequence[str] = (), most: int = 0
) -> Row:
    """The row that gives `experiment` to `measure`, with `most` images or the usual number."""
    task = experiment.task
    return Row(label, task.family, partial(measure, experiment), paper, most or REPORTED[task.family], task.name)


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


FORMAT_VERSION = 1
_RESULTS = OutputKind("a study's results", b'"rows"')
_TABLES = OutputKind("a study's tables", b"| | images | ")
_CHART = OutputKind("a study's chart", b"PNG")
_WAIT = 30
"""Seconds to wait for another process that is saving its own row."""


class _Folder:
    """A study's folder. `results.json` holds the rows, and the hash of each file that was made from them.

    It is read again for each change, so that several processes can fill in different rows.
    """

    def __init__(self, folder: Path, report: Callable[[str], None]) -> None:
        self._file, self._report, self._has_kept = folder / "results.json", report, False
        Output(self._file, _RESULTS)
        Output(folder / "results.md", _TABLES)

    def rows(self) -> dict[str, Any]:
        return self._read()["rows"]

    def add(self, key: str, record: dict[str, Any], without: Collection[str] = ()) -> None:
        """Save a row, and drop those in `without`. The first time that a figure would be lost, the files are kept."""
        with Output(self._file, _RESULTS, report=self._report, wait=_WAIT) as output:
            saved = self._read()
            if (key in saved["rows"] or without) and not self._has_kept:
                self._has_kept, saved["files"] = True, {}  # with no hash, `publish` keeps them too
            else:
                output.adopt()
            rows = {name: row for name, row in saved["rows"].items() if name not in without} | {key: record}
            output.write(json.dumps(saved | {"rows": rows}, indent=1).encode())

    def publish(self, name: str, kind: OutputKind, data: bytes) -> None:
        """Write a file that is made from the rows. An earlier one that the user has changed is kept beside it."""
        with Output(self._file, _RESULTS, wait=_WAIT) as index:
            saved, output = self._read(), Output(self._file.with_name(name), kind, report=self._report)
            if output.path.is_file() and sha256(output.path) == saved["files"].get(name):
                output.adopt()
            output.write(data)
            saved["files"][name] = hashlib.sha256(data).hexdigest()
            index.adopt()
            index.write(json.dumps(saved, indent=1).encode())

    def _read(self) -> dict[str, Any]:
        saved = {"format_version": FORMAT_VERSION, "rows": {}, "files": {}} | json_in(self._file)
        if saved["format_version"] != FORMAT_VERSION or not isinstance(saved["rows"], dict):
            raise InputError(f"{self._file.name!r} exists and is not {_RESULTS.title}. Write to another place.")
        return saved


def run_study(
    tables: Sequence[Table],
    only: Sequence[str] | None,
    sets: ImageSets,
    limit: int | None,
    out: Path,
    report: Callable[[str], None],
    task: str | None = None,
) -> str:
    """Measure the rows, write `results.json` and `results.md` in `out`, and return the Markdown.

    A row that is already saved is not measured again, unless it was for other images or weights.
    Each of `only` is a table's name, or that, a slash and the start of some rows' labels. `task` keeps one task's rows.
    """
    results = _Folder(out, report)

    def publish_tables() -> str:
        done = results.rows()
        text = "\n".join([_KEY, *(_markdown(table, done) for table in tables)])
        results.publish("results.md", _TABLES, text.encode())
        return text

    todo = [(t, row) for t, row in _chosen(tables, only, task) if row.family in sets.paths and row.measure is not None]
    hosted = "".join(sha256(file)[:8] for file in store.edition())
    sources = {family: sets.digest(family) + hosted for family in {row.family for _, row in todo}}
    family_of = {f"{table.name}/{row.label}": row.family for table in tables for row in table.rows}
    stale = [
        key
        for key, saved in results.rows().items()
        if family_of.get(key) in sources and saved.get("source") not in (None, sources[family_of[key]])
    ]
    for number, (table, row) in enumerate(todo, 1):
        key, images = f"{table.name}/{row.label}", sets.images(row.family, limit or row.most_images)
        saved = _saved(results.rows(), table, row) or {}
        if saved.get("images") == len(images) and key not in stale:
            unsure = "" if "source" in saved else ", with no record of its images. For other images use another --out."
            report(f"[{number}/{len(todo)}] {key}: already done{unsure}")
            continue
        began = time.monotonic()
        assert row.measure is not None
        columns = row.measure(images, sets)
        cells = [_summary(column) for column in columns]
        record = {"images": len(images), "columns": len(table.columns), "cells": cells, "source": sources[row.family]}
        record["paired"] = [place for place, column in enumerate(columns) if isinstance(column, Paired)]
        results.add(key, record, without=stale)
        publish_tables()
        stale = []
        report(f"[{number}/{len(todo)}] {key}: {len(images)} images in {time.monotonic() - began:.0f} s")
    for table in tables:
        if picture := _chart(table, results.rows()):
            results.publish(f"{table.name}.png", _CHART, picture)
    return publish_tables()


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
    return _line_chart(series, table.chart.x_title, table.chart.y_title) if series and table.chart else None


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


_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_MARKS = "osD^vP"

Series = Sequence[tuple[float, float, float]]
"""x as a percentage, y, and y's standard error."""


def _line_chart(series: Mapping[str, Series], x_title: str, y_title: str) -> bytes:
    """A PNG chart. Its scale is logarithmic beyond ±1, so that one large margin does not flatten the rest."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, PercentFormatter

    sheet = Figure((7.5, 4), layout="constrained")
    panel = sheet.subplots()
    for number, (name, points) in enumerate(series.items()):
        x, y, error = zip(*sorted(points), strict=True)
        panel.errorbar(x, y, error, label=name, color=_COLOURS[number % 6], marker=_MARKS[number % 6], capsize=2)
    panel.axhline(0, color="grey", linewidth=0.8)
    panel.set_yscale("symlog", linthresh=1, linscale=1.2)
    low, high = panel.get_ylim()
    panel.set_yticks([tick for tick in (-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8, 16) if low <= tick <= high])
    panel.xaxis.set_major_formatter(PercentFormatter(decimals=0))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    panel.set(xlabel=x_title, ylabel=y_title)
    panel.spines[["top", "right"]].set_visible(False)
    sheet.legend(loc="outside right center", frameon=False)
    sheet.savefig(buffer := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()
