"""What it takes to open a `run.json`, a tuning or a stopped restore that an earlier release stored.

Checkpoints, manifests and `input.npz` are opened by layers below this one, each beside its own format.
"""

import json
import re
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..core.notes import quoted
from ..problems.experiment import Experiment

_UNLISTED = (
    "linear.png", "network.png", "baseline.png", "npn.png", "measurement.png", "doubt.png", "arrays.npz", "curves.csv",
    "npn_complex.npy", "npn.cfl", "npn.hdr", "npn.nii.gz",
)  # fmt: skip


def stored_experiment(record: dict[str, Any], has_settings: bool) -> Experiment:
    """The experiment that a record describes, as the release that wrote it meant it."""
    experiment = Experiment(**record["experiment"] | ({"size": None} if _states_a_false_size(record) else {}))
    if has_settings and experiment.s_design is None:  # they were tuned when the small design was the task's default
        return experiment.replace(s_design=experiment.task.small_design)
    return experiment


def _states_a_false_size(record: dict[str, Any]) -> bool:
    """Whether a run states a size of 128 for an undersampled sinogram whose size was left to the data.

    Only runs that list no `files` do. The true size is only in the English of their notes.
    """
    if "files" in record or record["experiment"].get("size") != 128 or not record.get("source", {}).get("undersample"):
        return False
    about = record.get("summary")
    solved = re.search(r"Reconstructing (\d+)×", str(about.get("notes")) if isinstance(about, dict) else "")
    return solved is not None and solved[1] != "128"


def files_of_run(record: dict[str, Any]) -> list[str]:
    """The names of a run's files. For a release that did not list them, all that it may have written."""
    if isinstance(record.get("files"), dict):
        return [*record["files"]]
    if not isinstance(source := record.get("source"), dict):
        return []
    names = [*_UNLISTED, *(str(source[key]) for key in ("image", "measurement") if key in source)]
    if isinstance(source.get("weights"), list):
        names += map(str, source["weights"])
    if "measurement" not in source or source.get("undersample"):
        names.append("truth.png")
    return names


def earlier_parts(folder: Path) -> list[dict[int, Path]]:
    """The finished slices in format 1 that a stopped restore left, by number. There is a set for each request."""
    requests: dict[str, dict[int, Path]] = defaultdict(dict)
    for file in sorted(folder.glob("*.npz")):
        if (name := re.fullmatch(r"([0-9a-f]{16})-(\d+)\.npz", file.name)) and migrated_part(file) is not None:
            requests[name[1]][int(name[2])] = file
    return [*requests.values()]


def migrated_part(file: Path) -> dict[str, Any] | None:
    """A slice in format 1 as the fields of today's `Slice`, or None if it is no such slice, has failed or is damaged.

    Format 1 held notes and warnings as English, and grouped those that differ only in their figures.
    """
    try:
        with np.load(file) as held:
            if "warnings" not in (plain := json.loads(str(held["plain"]))) or plain["failure"] is not None:
                return None
            arrays = {name: held[name] for name in ("image", "doubt") if name in held}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    warnings = [quoted(text, "warning", topic=re.sub(r"\d[\d.,e+-]*", "", text)) for text in plain["warnings"]]
    return arrays | {"iterations": plain["iterations"], "remarks": warnings}
