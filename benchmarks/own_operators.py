"""Five operators that G never met: `python -m benchmarks.own_operators PHOTOS_TO_SCORE [PHOTOS_TO_TRAIN_ON]`.

Only the lensless one is of a kind that G was trained on. Each runs with its defaults, beside PnP-ADMM with no
G that is tuned for that operator on other photos. With a second folder, G is also trained for a minute on each.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

import npn_demo as npn
from npn_demo.research.defaults.cameras import centres, sampling
from npn_demo.research.image_sets import ImageSets
from npn_demo.solve import initial_method
from npn_demo.solvers import SOLVERS
from npn_demo.studies.scores import at_best_iteration, curves, problems_for, standard_error
from npn_demo.studies.tuning import search

Map = Callable[[Tensor], Tensor]
Shape = tuple[int, int, int]


@npn.define_task("spinning-camera")
def SpinningCamera(shape: Shape) -> Map:
    views = [sampling(centres(*shape[1:]) * np.exp(1j * turn)) for turn in np.linspace(-0.08, 0.08, 9)]
    return lambda x: torch.stack([view(x) for view in views]).mean(0)


@npn.define_task("fisheye")
def Fisheye(shape: Shape) -> Map:
    places = centres(2 * shape[1] // 3, 2 * shape[2] // 3)
    return sampling(places * (0.6 + 0.4 * np.abs(places).clip(max=1) ** 2))


@npn.define_task("lensless")
def Lensless(shape: Shape) -> Map:
    """A diffuser's sparse caustic, on a sensor that catches only the middle of its pattern."""
    caustic = (torch.rand(1, 1, 17, 17) < 0.06).float().expand(shape[0], -1, -1, -1)
    return lambda x: F.conv2d(x, caustic, padding=4, groups=shape[0])


@npn.define_task("line-scanner")
def LineScanner(shape: Shape) -> Map:
    """Each row is measured by random sums, a third as many as it has pixels."""
    sums = torch.linalg.qr(torch.randn(shape[1], shape[2], shape[2] // 3)).Q
    return lambda x: torch.einsum("bchw,hwm->bchm", x, sums)


@npn.define_task("scattered-spectrum")
def ScatteredSpectrum(shape: Shape) -> Map:
    """A complex phase mask, and then the middle of the spectrum."""
    phase, (rows, columns) = torch.exp(1j * torch.rand(shape[1:])), (side // 4 for side in shape[1:])
    return lambda x: torch.fft.fftshift(torch.fft.fft2(phase * x), (-2, -1))[..., rows:-rows, columns:-columns]


def tuned_admm(experiment: npn.Experiment, to_tune: list[Tensor], to_score: list[Tensor]) -> np.ndarray:
    admm = experiment.replace(solver="pnp-admm", oracle=0)  # G plays no part
    tuning, scoring = problems_for(admm, to_tune), problems_for(admm, to_score)
    method, free = initial_method(admm, tuning[0]), SOLVERS["pnp-admm"].free_knobs("baseline")
    best = search(
        lambda each: curves(method, tuning, [each] * len(tuning))[0, -1].mean(), method.baseline, free, (2, 1.35)
    )
    return at_best_iteration(curves(method, scoring, [best] * len(scoring)))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("training", type=Path, nargs="?")
    parser.add_argument("--images", type=int, default=6)
    parser.add_argument("--size", type=int, default=96)
    options = parser.parse_args()
    sets = ImageSets(None, {"photos": options.folder})
    to_tune, to_score = sets.images("photos", 2, for_tuning=True), sets.images("photos", options.images)
    print(
        "| operator | linear | own baseline | tuned ADMM | NPN | NPN less ADMM | a minute adds |\n" + "|---" * 7 + "|"
    )
    for task in (SpinningCamera, Fisheye, Lensless, LineScanner, ScatteredSpectrum):
        experiment = npn.Experiment(task(), size=options.size)
        scores, admm = npn.evaluate(experiment, to_score), tuned_admm(experiment, to_tune, to_score)
        differences = [scores.npn.to_numpy() - admm]
        if options.training:
            G = npn.train(experiment, options.training)
            differences.append((npn.evaluate(experiment, to_score, G).npn - scores.npn).to_numpy())
        cells = [f"{values.mean():.2f}" for values in (scores.linear, scores.baseline, admm, scores.npn)]
        cells += [f"{values.mean():+.2f} ± {standard_error(values) or 0:.2f}" for values in differences]
        print(f"| {task.title.lower()} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
