"""`python -m benchmarks.helsinki FOLDER`: the discs of the Helsinki Tomography Challenge 2022, from their raw files.

FOLDER holds `htc2022_t?_full.mat` and the organisers' `htc2022_t?_full_recon_fbp_seg.png`. The measure is the
challenge's: the Matthews correlation between their segmentation and ours, by Otsu's threshold on their grid.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch.nn.functional as F
from PIL import Image
from skimage.filters import threshold_otsu
from torch import Tensor

import npn_demo as npn
from npn_demo.core.device import to_numpy
from npn_demo.problems.source import from_scan


def matthews(image: Tensor, segmentation: np.ndarray, detectors: int) -> float:
    """`image` spans the detector. The segmentation's pixels are one detector wide, about the same centre."""
    fine = F.interpolate(image.reshape(1, 1, *image.shape[-2:]), (detectors, detectors), mode="bicubic")
    margin = (detectors - len(segmentation)) // 2
    values = to_numpy(fine[0, 0, margin : detectors - margin, margin : detectors - margin]).clip(0)
    return float(np.corrcoef((values > threshold_otsu(values)).ravel(), segmentation.ravel())[0, 1])


def arc_scores(file: Path, experiment: npn.Experiment, start: float, span: float) -> list[float]:
    """As in the challenge, every view of the arc is given, and no other."""
    scan = npn.Source(measurement=file).recording(experiment.task)
    views, angles = np.asarray(scan.y), np.asarray(scan.angles)
    kept = np.flatnonzero((angles[:-1] - start) % 360 <= span)
    problem = from_scan(experiment, replace(scan, y=views[kept], angles=angles[kept]))
    result = npn.solve(problem)
    segmentation = np.asarray(Image.open(file.with_name(f"{file.stem}_recon_fbp_seg.png"))) > 0
    images = (problem.linear, result.baseline.image, problem.network, result.npn.image)
    return [matthews(image, segmentation, views.shape[1]) for image in images]


def sparse_scores(file: Path, experiment: npn.Experiment) -> list[float]:
    """PSNR against the full scan's image."""
    problem = npn.Source(measurement=file, undersample=True).problem(experiment.replace(task=npn.CT("sparse-view", 30)))
    result = npn.solve(problem)
    images = (problem.linear, result.baseline.image, problem.network, result.npn.image)
    assert problem.reference is not None
    return [-10 * (image.clamp(0, 1) - problem.reference).square().mean().log10().item() for image in images]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--spans", type=float, nargs="*", default=[90, 60, 30], help="Degrees in each arc.")
    parser.add_argument("--start", type=float, default=0, help="Where the arcs begin, in degrees.")
    parser.add_argument("--size", type=int)
    parser.add_argument("--iterations", type=int)
    options = parser.parse_args()
    if not (files := sorted(options.folder.glob("htc2022_t?_full.mat"))):
        parser.error(f"{options.folder} holds no htc2022_t?_full.mat")
    experiment = npn.Experiment(npn.CT(), size=options.size, iterations=options.iterations)

    def report(title: str, scores: list[list[float]], digits: int) -> None:
        means = " | ".join(f"{mean:.{digits}f}" for mean in np.mean(scores, axis=0))
        print(f"| {title} | {means} | {', '.join(f'{own[-1]:.{digits}f}' for own in scores)} |", flush=True)

    print(f"| mean of {len(files)} discs | back-projection | baseline | network alone | NPN | NPN, each disc |")
    print("|---|---|---|---|---|---|")
    for span in options.spans:
        report(f"{span:g}°, Matthews", [arc_scores(file, experiment, options.start, span) for file in files], 3)
    report("30 views over 180°, dB", [sparse_scores(file, experiment) for file in files], 2)


if __name__ == "__main__":
    main()
