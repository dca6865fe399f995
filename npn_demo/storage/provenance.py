"""Which weights a run used, so that a repeat can tell whether it has the same ones."""

import functools
import re
from pathlib import Path
from typing import Any

from ..checkpoints import store
from ..core.files import sha256
from ..solve import Result, shipped_name
from ..solvers import SOLVERS

OWN = "weights-{}.safetensors"
"""The name of each of the user's own checkpoints in a run's folder, counted from 1."""


def shipped_hashes(result: Result) -> dict[str, str]:
    """The SHA-256 of each shipped file that went into this run, by file name."""
    experiment, own, solver = result.problem.experiment, result.problem.weights, SOLVERS[result.method.solver]
    task = experiment.task
    roles = [*solver.weights]
    if "denoiser" in solver.uses and result.method.denoiser == "shipped":
        roles.append("denoiser")
    names = [shipped_name(role, result.problem) or role for role in roles if role not in own]
    if not own.keys() & {"g", "direct"} and experiment.oracle is None and experiment.predictor != "ram":
        learned = f"learned-p{round(100 * (experiment.p_ratio or task.default_p_ratio))}"
        general = f"{'twin' if experiment.predictor == 'small' else 'g'}-{result.problem.networks}"
        names.append(learned if experiment.design == "learned" else general)
    if experiment.design == "principal":
        names.append("statistics")
    files = [store.path_of(name) for name in names if store.has(name)]
    return {file.name: _hash(file) for file in files}


def changes(record: dict[str, Any], folder: Path | None) -> list[str]:
    """Why a repeat of the run in this `run.json` may give other numbers. `folder` holds the user's own weights."""
    if "settings" not in record:
        return []
    if not isinstance(hashes := record.get("weights"), dict):
        return ["This run was saved without the hashes of its weights. If they have changed since, so will its result."]
    changed = []
    for name, before in list(hashes.items())[:20]:
        if re.fullmatch(r"weights-\d{1,2}\.safetensors", name):
            file = folder and folder / name
        else:
            file = store.path_of(match[1]) if (match := re.fullmatch(r"([\w-]{1,60})\.safetensors", name)) else None
        if file and (not file.is_file() or _hash(file) != before):
            changed.append(name)
    said = f"The weights differ from those of the saved run ({', '.join(changed)}), so the result will differ too."
    return [said] if changed else []


def _hash(file: Path) -> str:
    return _hash_of_version(file, file.stat().st_mtime_ns, file.stat().st_size)


@functools.lru_cache(maxsize=32)
def _hash_of_version(file: Path, modified: int, size: int) -> str:
    return sha256(file)
