"""`npn-demo evaluate --tune-all`, which fits the model of the defaults.

`cases.py` draws random problems, `trials.py` solves each with several settings, `surrogate.py` learns from those
what any settings lose, and `fitting.py` fits the laws that lose least.
"""

import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...core import Output, OutputKind
from ...core.errors import unknown
from ...core.files import packaged, sha256
from ...solve.defaults import load_model, shipped_model
from ...solvers import SOLVERS, offered
from ..image_sets import ImageSets
from .cases import draw_problem, kinds_of_problem
from .fitting import refitted
from .trials import Trial, draw_solvers, run_trials

_RUNS_A_KNOB = {"cpu": 1, "cuda": 8}
"""A GPU solves all the runs of a trial as one batch, so it can afford more."""
_MODEL = OutputKind("a model of the defaults", b"by_hand")


def rebuild(
    sets: ImageSets, out: Path, minutes: float, report: Callable[[str], None], task: str | None, solver: str | None
) -> None:
    """Refit the model in `out`, or else the shipped one, for every task and solver or for one.

    The trials are saved beside `out`, and a later call adds to them.
    """
    kinds = kinds_of_problem(sets, task)
    if solver is not None:
        kinds = [kind for kind in kinds if solver in offered(kind.task.family) and SOLVERS[solver].knobs]
        if not kinds:
            raise unknown("solver to tune", solver, [name for name, each in SOLVERS.items() if each.knobs])
    with Output(out, _MODEL, report=report) as output:
        model = load_model(out) if out.exists() else shipped_model()
        # Trials say nothing about other weights, so the log's name holds the manifest's hash.
        log = out.with_name(f"{out.stem}-trials-{sha256(packaged('weights') / 'manifest.json')[:8]}.jsonl")
        trials: list[Trial] = [json.loads(line) for line in log.read_bytes().splitlines()] if log.exists() else []
        end = time.monotonic() + 60 * minutes
        while time.monotonic() < end:
            rng = np.random.default_rng([len(trials), 30])
            problem = draw_problem(kinds, sets, rng)
            runs = _RUNS_A_KNOB.get(problem.y.device.type, 1)
            experiments = draw_solvers(problem, rng, solver)
            new = [trial for each in experiments for trial in run_trials(problem, each, model, runs, rng)]
            with log.open("a", encoding="utf-8") as file:
                file.write("".join(json.dumps(trial) + "\n" for trial in new))
            trials += new
            report(f"{problem.task.title}, {problem.description}, noise {problem.noise:.2g}: {len(trials)} trials.")
        output.write(refitted(model, trials, report).to_json())
