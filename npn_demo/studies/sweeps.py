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
    """One point for each value of `gamma` or `p_ratio`, as its batch finishes. A `Source` has its own weights."""
    problem = image.problem(experiment) if isinstance(image, Source) else simulate(experiment, image, weights)
    for point in sweep_problem(problem, experiment, over, values):
        if point is not None:
            yield point
