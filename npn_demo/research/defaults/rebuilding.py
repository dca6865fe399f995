"""`npn-demo evaluate --tune-all`: trials on random problems for a set time, and then a new model of the defaults."""

import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...core.errors import unknown
from ...core.files import packaged, sha256
from ...core.outputs import check_output, json_in, keep_earlier
from ...solve.defaults import load_model, shipped_model
from ...solvers import SOLVERS, offered
from ...studies.data import ImageSets
from .cases import draw_problem, kinds_of_problem
from .fitting import refitted
from .trials import Trial, draw_methods, run_trials

_RUNS_A_ROUND = {"cpu": 3, "cuda": 16}
"""For each side. A GPU solves 32 at the cost of one."""


def rebuild(
    sets: ImageSets, out: Path, minutes: float, report: Callable[[str], None], task: str | None, solver: str | None
) -> None:
    """Refit the model in `out`, or else the shipped one, for every task and solver or for one.

    The trials are saved beside `out`, and a later call adds to them.
    """
    check_output(out, "a model of the defaults", lambda file: "by_hand" in json_in(file))
    kinds = kinds_of_problem(sets, task)
    if solver is not None:
        kinds = [kind for kind in kinds if solver in offered(kind.task.family) and SOLVERS[solver].knobs]
        if not kinds:
            raise unknown("solver to tune", solver, [name for name, each in SOLVERS.items() if each.knobs])
    model = load_model(out) if out.exists() else shipped_model()
    # Trials say nothing about other weights, so the file's name holds the manifest's hash.
    log = out.with_name(f"{out.stem}-trials-{sha256(packaged('weights') / 'manifest.json')[:8]}.jsonl")
    trials: list[Trial] = [json.loads(line) for line in log.read_bytes().splitlines()] if log.exists() else []
    end = time.monotonic() + 60 * minutes
    out.parent.mkdir(parents=True, exist_ok=True)
    while time.monotonic() < end:
        rng = np.random.default_rng([len(trials), 30])
        problem = draw_problem(kinds, sets, rng)
        runs = _RUNS_A_ROUND.get(problem.y.device.type, 3)
        methods = draw_methods(problem, rng, solver)
        new = [each for method in methods for each in run_trials(problem, method, model, runs, rng)]
        with log.open("a", encoding="utf-8") as file:
            file.write("".join(json.dumps(trial) + "\n" for trial in new))
        trials += new
        report(f"{problem.task.title}, {problem.description}, noise {problem.noise:.2g}: {len(trials)} trials so far.")
    model = refitted(model, trials, report)
    if kept := keep_earlier(out):
        report(f"The earlier model is now in {kept.name}.")
    model.save(out)
