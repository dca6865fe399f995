"""Simulations that stand in for users' measurements, so that the defaults for those can be tuned.

Each takes an experiment, an image and its number in the set, and gives a problem that has a reference.
"""

import numpy as np
import torch
from torch import Tensor

from ...core.device import to_numpy
from ...operators.checks import as_operator
from ...operators.spectral import centred_fft
from ...problems.custom import custom_problem
from ...problems.experiment import Experiment
from ...problems.measured import from_measurement
from ...problems.problem import Problem
from ...readers.fit import fit_image, with_longer_side
from ...tasks.simulated_coils import ring_of_coils
from ...training.families.cameras import random_camera
from ...training.families.complex_mri import random_phase
from .unmet_cameras import UNMET

_SCAN_SIDE, _SCAN_COILS = 192, (1, 4)


def patch(image: Tensor, size: int) -> Tensor:
    """The middle of a photo at its working scale. A quarter of the pixels has the same statistics, and is quicker."""
    fitted = with_longer_side(image, size)
    top, left = (max(0, side // 2 - size // 4) for side in fitted.shape[1:])
    return fitted[:, top : top + size // 2, left : left + size // 2]


def k_space(experiment: Experiment, image: Tensor, number: int) -> Problem:
    """As a scanner would save it, with rough phase and unknown maps. That needs a stronger prior than exact maps do."""
    rng, x = np.random.default_rng(number), to_numpy(fit_image(image, experiment.task, _SCAN_SIDE)[0])
    maps = ring_of_coils(x.shape, _SCAN_COILS[number % len(_SCAN_COILS)], rng, irregular=1)
    clean = centred_fft(torch.tensor(0.85 * x / np.quantile(x, 0.999) * np.exp(1j * random_phase(x, rng)) * maps))
    noise = experiment.noise * rng.standard_normal((*maps.shape, 2)) @ [1, 1j]
    return from_measurement(experiment, (to_numpy(clean) + noise)[None], undersample=True)


def photo(experiment: Experiment, image: Tensor, number: int) -> Problem:
    """By a random camera, which for half of the images is of a kind that G never met. Every other image is in grey."""
    x = patch(image, experiment.side)[None]
    x = x.mean(1, keepdim=True) if number % 2 else x
    kind = UNMET[number % len(UNMET)] if number // 2 % 2 else random_camera
    H = as_operator(kind(x, np.random.default_rng([number, 11])), x)
    return custom_problem(H, truth=x, noise=experiment.noise * H.scale)
