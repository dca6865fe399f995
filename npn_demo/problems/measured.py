"""Problems from real measurements."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from ..io.scan import Scan
from ..modalities import calibrate, check_options, modality_of
from ..operators import FanBeam
from ..solvers import SOLVERS
from .experiment import Experiment, checked
from .own_weights import OwnWeights, by_role
from .posing import pose
from .problem import Problem

Array = Tensor | np.ndarray


def most_pixels(experiment: Experiment) -> int | None:
    """The largest result that the experiment's solver can take, or None if it works in tiles."""
    return None if SOLVERS[experiment.solver].tiles else experiment.task.sizes.largest**2


def from_scan(experiment: Experiment, scan: Scan, weights: OwnWeights = (), undersample: bool = False) -> Problem:
    """A problem from a measurement that has been read."""
    measurement = calibrate(experiment, scan, undersample, most_pixels(checked(experiment)))
    return pose(experiment, measurement, by_role(weights, experiment))


def from_measurement(
    experiment: Experiment,
    y: Array,
    mask: Array | None = None,
    angles: Array | Sequence[float] | None = None,
    weights: OwnWeights = (),
    coil_maps: Array | None = None,
    flat: Array | None = None,
    dark: Array | None = None,
    axis: float | None = None,
    geometry: FanBeam | None = None,
    undersample: bool = False,
    axes: str | None = None,
    trajectory: Array | str | None = None,
) -> Problem:
    """A problem from a real measurement that is held in arrays. For files, use `Source`.

    Args:
        experiment: Its task says what kind of measurement `y` is. The noise is estimated, unless it states one.
        y: Complex k-space (coils, H, W), a sinogram (views, detectors), a photo (C, H, W), or the y of your own task.
        mask: Which samples of k-space, or pixels of a photo, were measured. By default, those that are not zero.
        angles: A sinogram's, in degrees.
        weights: As for `simulate`.
        coil_maps: The coils' sensitivities, (coils, H, W). By default they are estimated.
        flat, dark: A sinogram's counts with no object, and with no beam.
        axis: The detector on which the rotation axis falls, from 0. By default it is found.
        geometry: A `FanBeam`, if the beam is not parallel.
        undersample: `y` is a full scan. Only what the experiment would measure is kept, and the full scan's image is
            the reference.
        axes: The order of y's axes, such as "row,coil,column" or "detector,view". By default the data decides.
        trajectory: Where the samples of a radial or spiral scan lie, whose `y` is then (coils, shots, samples). It is
            (shots, samples), as kx + i·ky or with a last axis of two, in any unit; kx runs down the rows. For spokes
            it may be `"golden"` or `"uniform"`.

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> kspace = np.fft.fftshift(np.fft.fft2(npn.load_sample("brain-axial")[0].numpy()))
        >>> problem = npn.from_measurement(npn.Experiment(npn.MRI("cartesian", 4)), kspace, undersample=True)
        >>> problem.H.is_complex
        True
    """
    known = {
        "mask": mask,
        "angles": angles,
        "coil_maps": coil_maps,
        "trajectory": trajectory,
        "flat": flat,
        "dark": dark,
        "axis": axis,
        "geometry": geometry,
    }
    check_options(checked(experiment), known, undersample)
    scan = modality_of(experiment.task).from_arrays(y, axes or None, **known)
    return from_scan(experiment, scan, weights, undersample)
