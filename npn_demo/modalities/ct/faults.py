"""What no sound scan has: frames with no beam, and zingers, which stray rays leave in single pixels."""

import numpy as np

_BLANK = 0.05
_ZINGER = 0.08
"""As a share of the sinogram's range, beyond eight times its noise."""
_AROUND = np.array([(view, detector) for view in (-1, 0, 1) for detector in (-1, 0, 1) if view or detector])


def lost_views(views: np.ndarray) -> np.ndarray:
    """The views, as counts or as line integrals, that show no object or lie far off the others' level."""
    lost = np.isnan(views).all(1)
    known = np.where(np.isnan(views), np.nanmedian(views), views)
    levels = np.median(known, axis=1)
    shown = np.abs(known - levels[:, None]).mean(1)
    span = np.median(np.ptp(known, axis=1))
    lost |= (shown < _BLANK * np.quantile(shown, 0.75)) & (np.ptp(known, axis=1) < 4 * _BLANK * span + 1e-300)
    # With no beam, even a view's thinnest ray reads as denser than anything in the others.
    lost |= known.min(1) > np.quantile(known.max(1), 0.75) + span
    return lost if (~lost).sum() >= 2 else np.zeros(len(views), bool)


def zingers(views: np.ndarray, noise: float, span: float) -> np.ndarray:
    """The line integrals that lie far below their neighbours. Only a wire gives ones as far above, so those stay."""
    margin, padded = _ZINGER * span + 8 * noise, np.pad(views, ((1, 1), (2, 2)), "reflect")
    found = views < np.minimum(padded[1:-1, :-4], padded[1:-1, 4:]) - margin
    rows, columns = np.nonzero(found)
    around = np.sort(padded[rows[:, None] + 1 + _AROUND[:, 0], columns[:, None] + 2 + _AROUND[:, 1]], axis=1)
    # One neighbour may have been struck too.
    found[rows, columns] = views[rows, columns] < around[:, 1] - margin
    return found
