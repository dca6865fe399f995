"""`python -m benchmarks.fan_beam`: the fan beam's HᵀH beside DeepInverse's, timed by turns."""

import argparse
import statistics
import time
import warnings
from typing import Any

import deepinv
import numpy as np
import torch
from torch import Tensor

from npn_demo.core.device import get_device
from npn_demo.operators import Projections, detector_count

from .pairs import clock

_SOURCE = 3
"""In widths of the image."""
_SCANS = {
    "60 whole degrees": np.arange(60.0),
    "a full turn, 360 views": np.arange(360.0),
    "60 golden angles": np.arange(60) * 137.50776 % 360,
}


def _theirs(H: Projections) -> Any:
    """The same rays. Their views begin a quarter turn before ours."""
    size = H.shape[0]
    fan = {"pixel_spacing": 1, "source_radius": H.source, "detector_radius": 0, "detector_spacing": 1}
    return deepinv.physics.Tomography(
        torch.tensor(H.angles + 90, dtype=torch.float32, device=H.device),
        size,
        fan_beam=True,
        fan_parameters=fan | {"n_detector_pixels": detector_count(size)},
        normalize=False,
        device=H.device,
    )


def _row(title: str, angles: np.ndarray, x: Tensor, rounds: int) -> str:
    size, began = x.shape[-1], time.perf_counter()
    H = Projections(angles, size, x.device, _SOURCE * size)
    built, physics = time.perf_counter() - began, _theirs(H)
    sides = clock(lambda: H.A_adjoint(H.A(x))), clock(lambda: physics.A_adjoint(physics.A(x)))
    taken = [[side() for side in sides] for _ in range(rounds + 1)][1:]
    ours, theirs = (statistics.median(side) for side in zip(*taken, strict=True))
    ratios = sorted(a / b for a, b in taken)
    spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    return f"| {title} | {ours:.3g} ms | {theirs:.3g} ms | {spread} | {built:.2f} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="deepinv")
    x = torch.rand(1, 1, options.size, options.size, device=get_device())
    print(f"{x.device}, {torch.get_num_threads()} threads, {options.size}×{options.size} pixels\n")
    print("| scan | ours | DeepInverse | ratio: median (range) | building ours |\n|---|---|---|---|---|")
    for title, angles in _SCANS.items():
        print(_row(title, angles, x, options.rounds), flush=True)


if __name__ == "__main__":
    main()
