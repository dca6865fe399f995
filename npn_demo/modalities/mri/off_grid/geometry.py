"""What the samples show of their own geometry: the gradients' delays, the object's extent and the matrix size."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ....core.errors import InputError
from ....operators.off_grid import gaps_between, turns_of
from ..planes import SIDES
from .centre import NO_DELAYS, Centre, corrected
from .coarse import extent_of, widest_view
from .trajectory import spoke_step

_USUAL_SIDES = (32, 48, 64, 96, 128, 160, 192, 256, 320, 384, 512, 640, 768, 1024)
_OVERHANG = 1.1
"""An extent comes from a blurred image, so it may be off by this factor."""
_BEYOND_READOUT = 1.5
"""Signal is sought this far beyond what a spoke's own sampling can tell apart, since the other spokes can."""
_COILS = 4
"""The strongest combinations of the coils that are looked at. Chosen by hand, for speed."""


@dataclass(frozen=True)
class Geometry:
    delays: np.ndarray
    extent: int


def geometry_of(values: np.ndarray, places: np.ndarray) -> Geometry:
    """Find the delays and the extent from the samples (coils, shots, samples). Refuse a wrong trajectory."""
    flat = values.reshape(len(values), -1).astype(complex)
    flat = flat / (np.abs(flat).max() or 1)
    strongest = np.linalg.eigh(flat @ flat.conj().T).eigenvectors[:, ::-1][:, :_COILS]
    values = (strongest.conj().T @ flat).reshape(-1, *places.shape)
    extent, delays = extent_of(values, places, widest := widest_view(places)), NO_DELAYS
    centre = Centre(values, places, min(round(_OVERHANG * extent), widest))
    if (step := spoke_step(places)) and centre.has_signal:
        delays = centre.delays()
        values, places = corrected(values, places, delays)
        extent = extent_of(values, places, widest := round(_BEYOND_READOUT * widest))
    if _OVERHANG * extent > widest and (not step or centre.has_signal):
        # Aliases fill the view. Preferring its middle removes them, but also shrinks the object a little.
        extent = round(_OVERHANG * extent_of(values, places, widest, central=True))
    if Centre(values, places, round(_OVERHANG * extent)).contradicts():
        raise InputError(
            "The trajectory does not match its data: the shots disagree where they cross the centre of k-space. Check "
            "that it is this scan's, and that the shots and the samples are in the same order in both."
        )
    return Geometry(delays, extent)


def matrix_size(places: np.ndarray, extent: int) -> int:
    """The side of the image to show, where the file names none: the trajectory's own, if the object fits in it."""
    if step := spoke_step(places):
        readout = round(1 / step)
        is_oversampled = extent <= _OVERHANG * readout / 2
        return int(np.clip(readout // 2 if is_oversampled else readout, *SIDES))
    if found := turns_of(places):
        # Arms that keep one distance from each other were designed for the field of view of one over that distance.
        heading = np.exp(1j * np.angle(np.gradient(places[0])))
        low, high = np.quantile(np.abs((places[0] * heading.conj()).real), [0.3, 0.8]) * gaps_between(*found).mean()
        if low > 0.95 * high and extent / _OVERHANG < 1 / high < min(2 * extent, SIDES[1]):
            return max(SIDES[0], 8 * round(1 / high / 8))
    return next((side for side in _USUAL_SIDES if 1.05 * extent <= side), SIDES[1])


def solved_size(shown: int, extent: int) -> int:
    """The side of the image to solve for. Signal from outside it could only be explained by streaks inside."""
    if extent <= 1.02 * shown:
        return shown
    return max(shown, min(2 * next_fast_len(round(_OVERHANG * extent / 2), real=True), SIDES[1]))
