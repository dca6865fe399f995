"""A spark near the scanner leaves a wild sample or three, which stripe the image and mislead every other test."""

import numpy as np
from scipy.ndimage import uniform_filter

_SPIKE, _ALONE = 10, 4
"""A spike is this many times its surroundings' usual level, and their highest. Noise reaches 5 and 2."""
_MOST_SPIKES = 200


def find_spikes(magnitude: np.ndarray, samples: np.ndarray) -> list[tuple[int, int]]:
    """Their rows and columns. `samples` says where k-space was measured."""
    rows, columns = (np.flatnonzero(samples.any(axis)) for axis in (1, 0))
    sizes, seen = magnitude[np.ix_(rows, columns)], samples[np.ix_(rows, columns)] & (magnitude > 0)[rows][:, columns]
    logs = np.log(np.where(seen, sizes, 1))
    usual = uniform_filter(logs, 7, mode="wrap") / np.maximum(uniform_filter(1.0 * seen, 7, mode="wrap"), 0.01)
    echo = np.array(np.unravel_index(np.where(seen, usual, -np.inf).argmax(), sizes.shape))
    suspects, spikes = np.argwhere(seen & (logs - usual > np.log(_SPIKE))), []
    reach = np.arange(-4, 5)
    for place in suspects[:_MOST_SPIKES]:
        apart = np.abs((place - echo + np.array(sizes.shape) // 2) % sizes.shape - np.array(sizes.shape) // 2)
        # Straight edges leave streaks along the axes, of which scattered samples catch single points.
        if apart.max() <= 4 or (apart.min() <= 3 and seen.mean() < 0.9):
            continue
        around = sizes[np.ix_(*((at + reach) % side for at, side in zip(place, sizes.shape, strict=True)))].copy()
        around[4, 2:7] = around[2:7, 4] = 0
        size, at = sizes[tuple(place)], (rows[place[0]], columns[place[1]])
        if size > _ALONE * around.max() and not _has_a_twin(magnitude, at, (rows[echo[0]], columns[echo[1]])):
            spikes.append(at)
    return spikes


def _has_a_twin(magnitude: np.ndarray, at: tuple[int, int], echo: tuple[int, int]) -> bool:
    """A grating in the object gives peaks too, but on both sides of the echo."""
    sides = zip(at, echo, magnitude.shape, strict=True)
    opposite = magnitude[np.ix_(*((2 * centre - own + np.arange(-4, 5)) % side for own, centre, side in sides))]
    return bool(magnitude[at] / 2 < opposite.max() < 2 * magnitude[at])
