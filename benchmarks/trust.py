"""γ = "auto" and the doubt on unfamiliar images: `python -m benchmarks.trust [mri] [ct]`."""

import sys
import time

import numpy as np
from scipy.ndimage import gaussian_filter
from torch import Tensor

import npn_demo as npn
from npn_demo.tasks import Task

from .unfamiliar import unfamiliar

TASKS: dict[str, list[Task]] = {"mri": [npn.MRI()], "ct": [npn.CT(), npn.CT("sparse-view", 30)]}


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


def main() -> None:
    for family in sys.argv[1:] or TASKS:
        for task in TASKS[family]:
            print(f"\n{task!r}\n\n| image | γ | gain, auto | gain, tuned | cost | correlation | within 2× doubt |")
            print("|---" * 7 + "|")
            rows = []
            for name, image in unfamiliar(family).items():
                rows.append(row(npn.Experiment(task), image))
                print(f"| {name} | {rows[-1][0]:g} |", " | ".join(f"{v:.2f}" for v in rows[-1][1:]), "|", flush=True)
            print("| mean | |", " | ".join(f"{value:.2f}" for value in np.mean(rows, axis=0)[1:]), "|")


if __name__ == "__main__":
    main()
