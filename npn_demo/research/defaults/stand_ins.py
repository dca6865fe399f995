"""Small problems that stand in for users' own operators, and for whole photos."""

import numpy as np
from torch import Tensor

from ...io.fit import with_longer_side
from ...operators import as_operator
from ...problems.custom import custom_problem
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...training import random_camera
from .unmet_cameras import UNMET


def patch(image: Tensor, size: int) -> Tensor:
    """The middle of a photo at its working scale. A quarter of the pixels has the same statistics, and is quicker."""
    fitted = with_longer_side(image, size)
    top, left = (max(0, side // 2 - size // 4) for side in fitted.shape[1:])
    return fitted[:, top : top + size // 2, left : left + size // 2]


def photo(experiment: Experiment, image: Tensor, number: int) -> Problem:
    """By a random camera, which for half of the images is of a kind that G never met. Every other image is in grey."""
    x = patch(image, experiment.side)[None]
    x = x.mean(1, keepdim=True) if number % 2 else x
    kind = UNMET[number % len(UNMET)] if number // 2 % 2 else random_camera
    H = as_operator(kind(x, np.random.default_rng([number, 11])), x)
    return custom_problem(H, truth=x, noise=experiment.noise * H.scale)
