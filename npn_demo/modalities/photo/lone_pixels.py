"""Single pixels that are far brighter than all the rest: hot pixels, cosmic rays, or stars in sharp focus."""

import numpy as np

_RARE = 0.001
"""They are at most this share of a photo. This and the other thresholds here were chosen by hand."""
_NEIGHBOURS = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across])


def without_lone_pixels(values: np.ndarray) -> np.ndarray:
    """`values` (H, W, C), with the neighbours' median for each lone pixel at over twice the scene's brightest."""
    if min(values.shape[:2]) < 3 or values.dtype.kind == "b" or not np.isfinite(values).all():
        return values
    step = max(1, max(values.shape) // 512)
    dark, top = np.quantile(values[::step, ::step], [0.01, 1 - _RARE])
    black = min(dark, 0)
    if not top > dark or not 0 < (bright := values > 2 * top - black).mean() <= _RARE:
        return values
    rows, columns, channels = np.nonzero(bright)
    near = (np.abs(at[:, None] + by) for at, by in zip((rows, columns), _NEIGHBOURS.T, strict=True))
    down, across = (np.minimum(at, 2 * (side - 1) - at) for at, side in zip(near, values.shape, strict=False))
    around = np.sort(values[down, across, channels[:, None]], axis=1)
    # A blurred point lights its neighbours. Beside a lone pixel, one at most is bright too.
    lone = around[:, -2] < top + 0.02 * (values[bright] - top)
    lone &= around[:, -2] - around[:, 0].astype(float) < 0.25 * (values[bright] - black)
    values = values.copy()
    values[rows[lone], columns[lone], channels[lone]] = around[lone, 3]
    return values
