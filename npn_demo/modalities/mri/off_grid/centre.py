"""What the centre of k-space shows, where all shots cross: the gradients' delays, and whether the trajectory is right.

There the shots measure the same few frequencies many times over, so they agree only on their true paths.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

_REACH, _SIDE = 4, 12
"""The radius of the centre, in cells, and the side of the image that must explain it. Chosen by hand, for speed."""
_MOST_SHOTS, _MOST_SAMPLES, _MOST_COILS = 32, 600, 3
_NOISE = 1e-3
"""The share of the samples' power that the image need not explain. Chosen by hand."""
_LONGEST_DELAY = 3
"""In samples. Scanners' delays are a sample or two."""
_LEAST_GAIN = 1.2
"""Delays are applied only if they lower the disagreement by this factor, so that an exact trajectory stays as it is."""
_SIGNAL = 100
"""A slice with less than this ratio of its echo's power to the median is mostly noise, and shows nothing here."""
_DISAGREEMENT = (0.01, 0.4)
"""Five real scans gave up to 0.03, which was 0.15 or less of what their shuffled shots gave. Reversed arms gave 0.6."""
NO_DELAYS = np.zeros((3, 2))


def corrected(values: np.ndarray, places: np.ndarray, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spokes' samples (…, shots, samples) and their places, with the gradients' flaws undone.

    `delays` takes a spoke's direction to its shift down and across, in samples, and to the phase that eddy currents
    give it, in radians.
    """
    step = (places[:, -1] - places[:, 0]) / (places.shape[1] - 1)
    down, across, phase = delays @ np.stack([np.cos(np.angle(step)), np.sin(np.angle(step))])
    return values * np.exp(-1j * phase)[:, None], places + (np.abs(step) * (down + 1j * across))[:, None]


class Centre:
    """The samples (coils, shots, samples) near the centre, of an object that lies within `extent` pixels."""

    def __init__(self, values: np.ndarray, places: np.ndarray, extent: int) -> None:
        shots = np.sort(np.random.default_rng(0).permutation(len(places))[:_MOST_SHOTS])
        self.places = places[shots].astype(complex) * extent
        near = np.flatnonzero(np.abs(self.places) <= max(_REACH, np.sort(np.abs(self.places), axis=None)[:8].max()))
        self.near = near[:: -(-len(near) // _MOST_SAMPLES)]
        taken = values[:, shots].reshape(len(values), -1)[:, self.near].astype(complex)
        self.values = np.linalg.svd(taken, full_matrices=False)[2][:_MOST_COILS].T
        self.all, self.extent = values[:, shots], extent
        power = np.square(np.abs(self.all)).mean((0, 1))
        self.has_signal = bool(power.max() > _SIGNAL * np.median(power))

    def _fit(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """A ridge regression of each coil on a small image: its cost, its squared residual and its log determinant."""
        turns, places = (each.ravel()[self.near] for each in corrected(np.ones(self.places.shape), self.places, delays))
        values, pixels = self.values * turns[:, None], (np.arange(_SIDE) + 0.5) / _SIDE - 0.5
        down, across = (np.exp(-2j * np.pi * part[:, None] * pixels) for part in (places.real, places.imag))
        waves = (down[:, :, None] * across[:, None]).reshape(len(places), -1)
        basis = (waves.real + waves.imag) / _SIDE  # the pixels come in mirror pairs, so this real basis spans the same
        root = cholesky(basis.T @ basis + _NOISE * np.eye(_SIDE**2), lower=True)
        half = solve_triangular(root, basis.T @ values, lower=True)
        residual = values - basis @ solve_triangular(root.T, half)
        cost = 1 - np.square(np.abs(half)).sum(0)
        return cost, np.square(np.abs(residual)).sum(0), 2 * np.log(np.diag(root)).sum()

    def _surprise(self, delays: np.ndarray) -> float:
        """The negative log likelihood of each sample, as for a Gaussian process."""
        cost, _, determinant = self._fit(delays)
        return float(np.log(cost.clip(1e-12)).mean() + determinant / len(self.near))

    def delays(self) -> np.ndarray:
        """The matrix for `corrected` with which spokes agree best. Its shifts are symmetric, as two gradients' are."""

        def matrix(entries: np.ndarray) -> np.ndarray:
            return np.array([[entries[0], entries[2]], [entries[2], entries[1]], entries[3:]])

        alike = [np.array([shift, shift, 0, 0, 0]) for shift in np.arange(-_LONGEST_DELAY, _LONGEST_DELAY + 0.1, 0.5)]
        start = min(alike, key=lambda entries: self._surprise(matrix(entries)))
        bounds = [(-_LONGEST_DELAY - 1, _LONGEST_DELAY + 1)] * 5
        found = minimize(lambda each: self._surprise(matrix(each)), start, bounds=bounds, tol=1e-5)
        return matrix(found.x.round(3)) if found.fun + np.log(_LEAST_GAIN) < self._surprise(NO_DELAYS) else NO_DELAYS

    def _disagreement(self) -> float:
        """The share of the strongest coil's energy that no image explains."""
        return float(self._fit(NO_DELAYS)[1][0])

    def contradicts(self) -> bool:
        """Whether the samples cannot lie on these places: they disagree widely, or as much as shuffled shots do."""
        if not self.has_signal or (own := self._disagreement()) < _DISAGREEMENT[0]:
            return False
        shuffled = Centre(
            np.random.default_rng(1).permutation(self.all, axis=1), self.places / self.extent, self.extent
        )
        return own > _DISAGREEMENT[1] or (len(self.places) >= 8 and own > 0.5 * shuffled._disagreement())
