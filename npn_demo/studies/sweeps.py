"""Many runs on one image that differ in γ or in p/n."""

from collections.abc import Iterator, Sequence

import numpy as np
from torch import Tensor

from ..problems.experiment import Experiment
from ..problems.own_weights import OwnWeights
from ..problems.simulation import simulate
from ..problems.source import Source
from .variants import Point, sweep_problem


def sweep(
    experiment: Experiment,
    image: Tensor | np.ndarray | Source,
    over: str = "gamma",
    values: Sequence[float] | None = None,
    weights: OwnWeights = (),
) -> Iterator[Point]:
    """Run NPN for many values of one setting, in batches that share a baseline.

    Args:
        experiment, weights: As for `simulate`.
        image: (C, H, W) in [0, 1]; or a `Source`, which has its own weights.
        over: `gamma` or `p_ratio`.
        values: Up to 64. By default, a range that suits.

    Yields:
        For each value a point, with `value`, `experiment`, `psnr`, `ssim`, `baseline_psnr`, `g_relative_error` and
        `coverage`.

    Example:
        >>> points = npn.sweep(npn.Experiment(npn.MRI(), size=32), npn.load_sample("brain-axial"), values=[0.01, 1])
        >>> [point.value for point in points]
        [0.01, 1.0]
    """
    problem = image.problem(experiment) if isinstance(image, Source) else simulate(experiment, image, weights)
    for point in sweep_problem(problem, experiment, over, values):
        if point is not None:
            yield point
