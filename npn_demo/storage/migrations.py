"""What it takes to open a `run.json` or a tuning that an earlier release stored.

Checkpoints, manifests and `input.npz` are opened by layers below this one, each beside its own format.
"""

import re
from typing import Any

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
    """Runs that list no `files` state a size of 128 for an undersampled sinogram whose size was left to the data.

    The true size is only in the English of their notes.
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
