"""Makes the maps of where NPN helps that ship: `python -m npn_demo.research.benefit_maps`."""

import json
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ..core.files import packaged, sha256, write_atomically
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..studies import benefit
from ..tasks import shipped_tasks


def made_with() -> dict[str, str]:
    """The hashes of the files that the figures depend on."""
    return {name: sha256(packaged("weights") / name)[:16] for name in ("manifest.json", "defaults.json")}


def shipped_cases() -> Iterator[benefit.Case]:
    """Each task's default settings, with each of the two plug-and-play solvers."""
    for task in (kind() for kind in shipped_tasks()):
        for solver in ("pnp-fista", "pnp-admm"):
            yield benefit.key_of(Experiment(task, solver=solver), Source())


def make_map(experiment: Experiment, source: Source) -> dict[str, Any]:
    cells = [astuple(cell) for cell in benefit.fill(experiment, source) if cell is not None]
    return {"experiment": experiment.given(), "sample": source.sample, "cells": cells}


def save(maps: list[dict[str, Any]], file: Path) -> None:
    head = json.dumps({"format_version": benefit.FORMAT_VERSION, "made_with": made_with()})
    lines = ",\n".join(json.dumps(each, separators=(",", ":")) for each in maps)
    write_atomically(file, f'{head[:-1]}, "maps": [\n{lines}\n]}}\n'.encode())


if __name__ == "__main__":
    save([make_map(*case) for case in shipped_cases()], packaged("assets") / benefit.FILE)
