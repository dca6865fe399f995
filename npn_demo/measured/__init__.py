"""Problems from real measurements, which have no ground truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..experiment import Experiment
from ..own_weights import OwnWeights, by_role
from ..problem import Problem, pose
from ..tasks import CT, MRI
from .base import as_numbers
from .kspace import from_kspace
from .photo import from_photo
from .sinogram import from_sinogram

Array = Tensor | np.ndarray


@torch.no_grad()
def from_measurement(
    experiment: Experiment,
    y: Array,
    *,
    mask: Array | None = None,
    angles: Array | Sequence[float] | None = None,
    weights: OwnWeights = (),
) -> Problem:
    """A problem for `solve` and `stream_problem`. `experiment.noise` is your estimate of the noise.

    `y` is a blurred or small photo; complex k-space, with its `mask`; or a sinogram, with its `angles` in degrees.
    """
    task = experiment.task
    if (mask is not None and not isinstance(task, MRI)) or (angles is not None and not isinstance(task, CT)):
        raise InputError("A mask goes with MRI k-space only, and angles with a CT sinogram only.")
    if task.photographic:
        made = from_photo(experiment, y)
    elif isinstance(task, MRI):
        made = from_kspace(experiment, as_numbers(y, "k-space"), None if mask is None else as_numbers(mask, "mask"))
    elif isinstance(task, CT):
        made = from_sinogram(
            experiment, as_numbers(y, "sinogram"), None if angles is None else as_numbers(angles, "angles")
        )
    else:
        raise InputError(
            "Own measurements work for deblurring, super-resolution, MRI and CT. For others, see custom_problem."
        )
    problem = pose(made.experiment, made.H, made.y, by_role(weights, experiment), None)
    return replace(problem, notes=(*made.notes, *problem.notes), window=made.window)
