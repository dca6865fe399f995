"""Runs tables of measurements row by row, saves after each, and writes them out as Markdown."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..errors import InputError, unknown
from ..files import read_text, write_atomically
from .data import ImageSets

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Row:
    label: str
    family: str
    measure: Callable[[list[Tensor], ImageSets], Sequence[np.ndarray]] | None
    """One array for each column, with a value for each image. None if the row is not to be run."""
    paper: Sequence[str] = ()
    """The paper's figure for each column, where it has one."""
    most_images: int | None = None
    """A slow row takes this many images, unless the caller sets a limit."""


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]


def run_study(
    tables: Sequence[Table],
    only: Sequence[str] | None,
    sets: ImageSets,
    limit: int | None,
    out: Path,
    report: Callable[[str], None],
) -> str:
    """Writes `results.json` and `results.md` in `out`, and returns the Markdown. Finished rows are kept."""
    names = [table.name for table in tables]
    if strangers := [name for name in only or () if name not in names]:
        raise unknown("table", strangers[0], names)
    done = _read(out / "results.json")
    todo = [
        (table, row)
        for table in tables
        for row in table.rows
        if table.name in (only or names) and row.family in sets.paths and row.measure is not None
    ]
    for number, (table, row) in enumerate(todo, 1):
        key, images = f"{table.name}/{row.label}", sets.images(row.family, limit or row.most_images)
        if done.get(key, {}).get("images") == len(images):
            report(f"[{number}/{len(todo)}] {key}: already done")
            continue
        began = time.monotonic()
        assert row.measure is not None
        cells = [[float(np.mean(values)), float(np.std(values))] for values in row.measure(images, sets)]
        done = _read(out / "results.json") | {key: {"images": len(images), "cells": cells}}
        write_atomically(
            out / "results.json", json.dumps({"format_version": FORMAT_VERSION, "rows": done}, indent=1).encode()
        )
        report(f"[{number}/{len(todo)}] {key}: {len(images)} images in {time.monotonic() - began:.0f} s")
    text = "\n".join(_markdown(table, done) for table in tables)
    write_atomically(out / "results.md", text.encode())
    return text


def _read(file: Path) -> dict[str, Any]:
    if not file.exists():
        return {}
    try:
        saved = json.loads(read_text(file))
        if saved["format_version"] == FORMAT_VERSION:
            return dict(saved["rows"])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{file.name} in the output folder is not from this command. Choose another --out.")


def _cell(mean: float, spread: float) -> str:
    return (
        f"{mean:.2f} ± {spread:.2f}"
        if abs(mean) >= 0.05 or spread >= 0.05 or mean == 0
        else f"{mean:.1e} ± {spread:.0e}"
    )


def _markdown(table: Table, done: dict[str, Any]) -> str:
    lines = [
        f"### {table.title}",
        "",
        f"| | images | {' | '.join(table.columns)} |",
        "|---" * (len(table.columns) + 2) + "|",
    ]
    for row in table.rows:
        saved = done.get(f"{table.name}/{row.label}")
        ours = [_cell(*cell) for cell in saved["cells"]] if saved else ["not run"] + [""] * (len(table.columns) - 1)
        papers = [*row.paper, *[""] * len(table.columns)]
        cells = [f"{own} ({paper})".strip() if paper else own for own, paper in zip(ours, papers, strict=False)]
        lines.append(f"| {row.label} | {saved['images'] if saved else ''} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
