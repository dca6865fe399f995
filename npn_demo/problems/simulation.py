"""Problems from an image and a task."""

import numpy as np
import torch
from torch import Tensor

from ..core.device import get_device
from ..core.notes import NoteKind
from ..io.fit import fit_image
from ..modalities.measurement import Measurement, blank_warnings
from ..operators import Operator, white_noise
from ..tasks import shared_operator
from .experiment import Experiment, checked
from .own_weights import OwnWeights, by_role
from .posing import pose
from .problem import Problem

_SNR = NoteKind("An SNR of {snr:g} dB is noise of {noise:.2g} here.")
_BEYOND_TRAINING = NoteKind("The networks were trained for noise of at most {most:g}.")


def simulate(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Problem:
    """Measure an image as an experiment says, and ask G about it.

    Args:
        experiment: The task, the design of S, the size and the noise.
        image: (C, H, W) in [0, 1], as `load_image` gives it, or an array. It is resized to the experiment's size.
        weights: Checkpoints or their paths, in place of shipped ones; or a DeepInverse `Reconstructor`, as the f of
            G = S·f.

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> problem = npn.simulate(npn.Experiment(npn.CT(angles=40)), npn.load_sample("chest-heart"))
        >>> problem.g_relative_error < 0.5
        True
    """
    return pose(checked(experiment), simulated(experiment, image), by_role(weights, experiment))


@torch.no_grad()
def simulated(experiment: Experiment, image: Tensor | np.ndarray) -> Measurement:
    task = experiment.task
    task.check_size(experiment.side)
    picture = fit_image(image, task, experiment.side).to(get_device())[None]
    H, truth = shared_operator(task, picture, experiment.seed), task.unknowns(picture, experiment.seed)
    clean, noise, notes = H.A(truth), experiment.noise, [*task.notes()]
    if experiment.snr is not None:
        noise = _noise_at(experiment.snr, H, clean)
        notes.append(_SNR(snr=experiment.snr, noise=noise))
        if noise > task.trained_for.noise:
            notes.append(_BEYOND_TRAINING(most=task.trained_for.noise))
    y = clean + noise * white_noise(H, clean, np.random.default_rng([experiment.seed, 1]))
    remarks = (*notes, *blank_warnings(picture), *H.warnings)
    return Measurement.of(task, H, y, noise, origin="simulation", truth=truth, remarks=remarks)


def _noise_at(snr: float, H: Operator, clean: Tensor) -> float:
    """The σ for which 10·log₁₀(‖Hx‖² / E‖noise‖²) is `snr`."""
    power = clean.square().sum() / H.measured(torch.ones_like(clean)).square().sum()
    return float(f"{power.sqrt().item() / H.scale * 10 ** (-snr / 20):.4g}")
