"""γ = "auto" and the doubt on unfamiliar images, and how small details survive:
`python -m benchmarks.trust [mri] [ct] [details]`.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from torch import Tensor

import npn_demo as npn
from npn_demo.io.samples import SAMPLES
from npn_demo.solve import finish, planting
from npn_demo.tasks import Task

from .unfamiliar import unfamiliar

TASKS: dict[str, list[Task]] = {"mri": [npn.MRI()], "ct": [npn.CT(), npn.CT("sparse-view", 30)]}
DETAILS: dict[str, tuple[Any, float]] = {
    "needle at 30°": ("needle", 30),
    "needle at 120°": ("needle", 120),
    "spot": ("spot", 0),
    "letter": ("letter", 0),
}
_PLACES = ((0.33, 0.57), (0.66, 0.55), (0.5, 0.35))


def row(experiment: npn.Experiment, image: Tensor | np.ndarray) -> list[float]:
    """Auto's γ; its gain and the tuned γ's; its time over a plain run's; the doubt's correlation and coverage."""
    seconds, results = [], []
    for gamma in ("auto", "tuned"):
        began = time.process_time()
        results.append(npn.reconstruct(experiment.replace(gamma=gamma), image))
        seconds.append(time.process_time() - began)
    auto, tuned = results
    assert auto.truth is not None and auto.gain is not None and tuned.gain is not None
    error, doubt = (auto.npn.image.clamp(0, 1) - auto.truth)[0].abs().numpy(force=True), auto.doubt[0].numpy(force=True)
    local = np.sqrt(gaussian_filter(error**2, 2))
    correlation = np.corrcoef(local.ravel(), doubt.ravel())[0, 1]
    cost = seconds[0] / seconds[1]
    return [auto.npn.settings["gamma"], auto.gain, tuned.gain, cost, correlation, (error <= 2 * doubt).mean()]


def survival(task: Task) -> Iterator[str]:
    """Each detail alone, at three places in each of the task's three scans. A row has the mean and the least."""
    runs = [npn.reconstruct(npn.Experiment(task), npn.load_sample(name)) for name in SAMPLES[task.family][:3]]
    for label, (kind, angle) in DETAILS.items():
        trials = [(run, planting.Detail(kind, (place,), angle)) for run in runs for place in _PLACES]
        found = [finish(planting.steps(run, [detail])).kept[0] for run, detail in trials]
        baseline, ours = np.array([shares for shares in found if shares]).T
        cells = [f"{share:.0%}" for share in (baseline.mean(), ours.mean(), ours.min())]
        yield f"| {task.title}, {runs[0].problem.description} | {label} | {' | '.join(cells)} |"


def main() -> None:
    for family in sys.argv[1:] or (*TASKS, "details"):
        if family == "details":
            print("\n| task | detail | baseline | NPN | NPN, least |\n" + "|---" * 5 + "|")
            for line in (line for tasks in TASKS.values() for task in tasks for line in survival(task)):
                print(line, flush=True)
        for task in TASKS.get(family, ()):
            print(f"\n{task!r}\n\n| image | γ | gain, auto | gain, tuned | cost | correlation | within 2× doubt |")
            print("|---" * 7 + "|")
            rows = []
            for name, image in unfamiliar(family).items():
                rows.append(row(npn.Experiment(task), image))
                print(f"| {name} | {rows[-1][0]:g} |", " | ".join(f"{v:.2f}" for v in rows[-1][1:]), "|", flush=True)
            print("| mean | |", " | ".join(f"{value:.2f}" for value in np.mean(rows, axis=0)[1:]), "|")


if __name__ == "__main__":
    main()
