"""Do the defaults ever lose? `python -m benchmarks.defaults DATA [--settings 40] [--seed 0]`.

Each setting is drawn over the whole range of every control, with S the complement, and is run on four images that
were not tuned on, with PnP-FISTA and with PnP-ADMM.
"""

import argparse
from pathlib import Path

import numpy as np

import npn_demo as npn
from npn_demo.research.defaults.cases import draw_noise, draw_task
from npn_demo.research.defaults.trials import BEST_PSNR
from npn_demo.research.image_sets import ImageSets
from npn_demo.studies.scores import problems_for, score_problems
from npn_demo.tasks import Task

SOLVERS = ("pnp-fista", "pnp-admm")
_KINDS: tuple[type[Task], ...] = (npn.MRI, npn.CT, npn.Deblur, npn.SuperResolution, npn.Inpainting, npn.SinglePixel)


def drawn(number: int, seed: int) -> npn.Experiment:
    """The tasks take turns. Every other MRI has one coil."""
    rng, (turn, place) = np.random.default_rng([seed, number]), divmod(number, len(_KINDS))
    one_coil = {"coils": 1} if _KINDS[place] is npn.MRI and turn % 2 == 0 else {}
    return npn.Experiment(draw_task(_KINDS[place], rng, **one_coil), "complement", noise=draw_noise(rng), seed=number)


def measure(experiment: npn.Experiment, sets: ImageSets) -> list[list[float]]:
    """For each solver, the mean PSNR of the baseline at its best, of the network alone and of NPN."""
    images = sets.images(experiment.task.family)
    chosen = np.random.default_rng(experiment.seed).permutation(len(images))[:4]
    problems = problems_for(experiment, [images[index] for index in chosen])
    scores = [score_problems(experiment.replace(solver=solver), problems).methods for solver in SOLVERS]
    names = ("baseline", "network", "npn")
    return [[float(each[name].psnr.clip(max=BEST_PSNR).mean()) for name in names] for each in scores]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--settings", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sets, rows = ImageSets(options.folder, {}), []
    for number in range(options.settings):
        rows.append(measure(experiment := drawn(number, options.seed), sets))
        print(f"{experiment.task!r}, noise {experiment.noise:g}:", np.round(rows[-1], 2).tolist(), flush=True)
    print("| solver | baseline | network alone | NPN | mean lead | worst | over 0.1 under |\n" + "|---" * 7 + "|")
    for solver, table in zip(SOLVERS, np.array(rows).swapaxes(0, 1), strict=True):
        leads = table[:, 2] - table[:, :2].max(axis=1)
        means = " | ".join(f"{mean:.2f}" for mean in table.mean(axis=0))
        print(f"| {solver} | {means} | {leads.mean():+.2f} | {leads.min():+.2f} | {(leads < -0.1).sum()} |")


if __name__ == "__main__":
    main()
