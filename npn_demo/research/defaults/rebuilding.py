"""`npn-demo evaluate --tune-all`: trials on random problems for a set time, and then a new model of the defaults."""

import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files import packaged, sha256
from ...core.outputs import check_output, json_in, keep_earlier
from ...runs.laws import load_model, shipped_model
from ...studies.data import ImageSets
from .cases import KINDS, draw_problem
from .fitting import refitted
from .trials import Trial, draw_methods, run_trials

_RUNS_A_ROUND = {"cpu": 3, "cuda": 16}
"""For each side. A GPU solves 32 at the cost of one."""


def rebuild(sets: ImageSets, out: Path, minutes: float, report: Callable[[str], None]) -> None:
    """Refit the model in `out`, or else the shipped one. Trials are saved beside it, and a later call adds to them."""
    if missing := sorted({kind.family for kind, _ in KINDS.values()} - sets.paths.keys()):
        raise InputError(f"The tasks share one model, so it needs images of every family. Add {', '.join(missing)}.")
    check_output(out, "a model of the defaults", lambda file: "by_hand" in json_in(file))
    model = load_model(out) if out.exists() else shipped_model()
    # Trials say nothing about other weights, so the file's name holds the manifest's hash.
    log = out.with_name(f"{out.stem}-trials-{sha256(packaged('weights') / 'manifest.json')[:8]}.jsonl")
    trials: list[Trial] = [json.loads(line) for line in log.read_bytes().splitlines()] if log.exists() else []
    end = time.monotonic() + 60 * minutes
    out.parent.mkdir(parents=True, exist_ok=True)
    while time.monotonic() < end:
        rng = np.random.default_rng([len(trials), 30])
        problem = draw_problem(sets, rng)
        runs = _RUNS_A_ROUND.get(problem.y.device.type, 3)
        new = [each for method in draw_methods(problem, rng) for each in run_trials(problem, method, model, runs, rng)]
        with log.open("a", encoding="utf-8") as file:
            file.write("".join(json.dumps(trial) + "\n" for trial in new))
        trials += new
        report(f"{problem.task.title}, {problem.description}, noise {problem.noise:.2g}: {len(trials)} trials so far.")
    model = refitted(model, trials, report)
    if out.exists():
        report(f"The earlier model is now in {keep_earlier(out).name}.")
    model.save(out)
