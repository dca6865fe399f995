"""Problems from real measurements."""

from collections.abc import Sequence
from dataclasses import replace

from ..modalities import calibrate
from ..modalities.recording import Array, Recording
from ..operators import FanBeam
from ..solvers import SOLVERS
from .experiment import Experiment, checked
from .own_weights import OwnWeights, by_role
from .posing import pose
from .problem import Problem


def from_recording(
    experiment: Experiment, recording: Recording, weights: OwnWeights = (), undersample: bool = False
) -> Problem:
    if not SOLVERS[checked(experiment).solver].tiles:
        recording = replace(recording, most_pixels=experiment.task.sizes.largest**2)
    return pose(experiment, calibrate(experiment, recording, undersample), by_role(weights, experiment))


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

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> kspace = np.fft.fftshift(np.fft.fft2(npn.load_sample("brain-axial")[0].numpy()))
        >>> problem = npn.from_measurement(npn.Experiment(npn.MRI("cartesian", 4)), kspace, undersample=True)
        >>> problem.H.is_complex
        True
    """
    recording = Recording(y, mask, angles, coil_maps, flat, dark, axis, geometry, axes=axes or None)
    return from_recording(experiment, recording, weights, undersample)
