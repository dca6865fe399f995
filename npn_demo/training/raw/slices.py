"""Slices of full scans, and the undersampled measurements and training examples that are made of them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...core.device import get_device, to_numpy, to_tensor
from ...io import Scan
from ...modalities import Measurement, calibrate
from ...modalities.base import as_numbers
from ...modalities.mri import AXES, MOST_COILS, arrange
from ...operators import Operator, Projections, centred_fft, centred_ifft
from ...problems.experiment import Experiment
from ...tasks import MRI, arrays
from ...tasks.custom import runs_users_code
from ..augment import slice_view
from ..datasets import Dataset, TrainingImage
from ..examples import Draw, Examples, Layout, measured
from ..examples.mri import coil_operator

_CROP = 128
"""The side of the part of a k-space slice that one example has: the default working size."""
_OTHER_MASKS, _AS_SCANNED = 0.3, 0.25
"""The shares of MRI examples with another mask than the experiment's, and of CT ones left unchanged. Chosen by hand."""


@dataclass(frozen=True, kw_only=True)
class RawSlice(TrainingImage):
    """One slice of a full scan. `pixels` is its image, and `experiment` says how to undersample it."""

    experiment: Experiment

    @property
    def nbytes(self) -> int:
        raise NotImplementedError

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        """The undersampled scan with its truth. With `rng`, a random variation of it, to train on."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class KSpaceSlice(RawSlice):
    """A slice of MRI, kept as its coils' images. A crop of those is a smaller scan with the same noise and coils."""

    images: np.ndarray
    """complex64 (coils, H, W)."""
    noise_scan: np.ndarray | None

    @classmethod
    def of(cls, scan: Scan, experiment: Experiment, file: str) -> "KSpaceSlice":
        arranged = arrange(scan)
        kspace = arranged.kspace / np.abs(arranged.kspace).max()
        noise = None if scan.noise_scan is None else as_numbers(scan.noise_scan, "noise scan")
        noise = None if noise is None else noise.reshape(len(kspace), -1)
        if len(kspace) > MOST_COILS:
            values = kspace.reshape(len(kspace), -1)
            mixing = np.linalg.eigh(values @ values.conj().T).eigenvectors[:, -MOST_COILS:].conj().T
            kspace, noise = np.tensordot(mixing, kspace, 1), None if noise is None else mixing @ noise
        window = arranged.window
        if arrays.is_packed(getattr(experiment.task, "mask", "")):  # it fits the whole grid only
            window = (slice(None), slice(None))
        else:  # zero padding would pass for measurements in a crop, so it goes, and the pixels grow
            bands, window = zip(*map(_unpadded, kspace.shape[1:], arranged.acquired, window), strict=True)
            kspace = kspace[:, bands[0], bands[1]]
        images = to_numpy(centred_ifft(torch.from_numpy(kspace.astype(np.complex64))))[:, window[0], window[1]].copy()
        combined = np.linalg.norm(images, axis=0)
        pixels = (combined / combined.max()).astype(np.float16)
        return cls(pixels, file, True, experiment=experiment.replace(oracle=None), images=images, noise_scan=noise)

    @property
    def nbytes(self) -> int:
        return self.images.nbytes

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        images, experiment = self.images, self.experiment
        if rng is not None:
            images = np.flip(images, tuple(axis for axis in (1, 2) if rng.random() < 0.5))
            experiment = experiment.replace(seed=int(rng.integers(2**31)))
            if not arrays.is_packed(getattr(experiment.task, "mask", "")):
                top, left = (round(max(0, side - _CROP) * rng.beta(3, 3)) for side in images.shape[1:])
                images = images[:, top : top + _CROP, left : left + _CROP]
                if rng.random() < _OTHER_MASKS:  # G is stored as one for every mask, so it must not forget the others
                    other = MRI.draw(rng, _CROP)
                    experiment = experiment if arrays.is_packed(other.mask) else Experiment(other, seed=experiment.seed)
        kspace = centred_fft(torch.from_numpy(images.copy()))
        return calibrate(experiment, Scan(to_numpy(kspace), AXES, noise_scan=self.noise_scan), True)


def _unpadded(side: int, acquired: slice, window: slice) -> tuple[slice, slice]:
    """Along one axis: the centred band that holds what was acquired, and the window on its coarser image."""
    start, stop, _ = acquired.indices(side)
    reach = max(side // 2 - start, stop - side // 2)
    band = slice(side // 2 - reach, side // 2 + reach) if 2 * reach < side else slice(0, side)
    first, last = (round(edge * (band.stop - band.start) / side) for edge in window.indices(side)[:2])
    return band, slice(first, last)


@dataclass(frozen=True, kw_only=True)
class SinogramSlice(RawSlice):
    """A slice of CT. It is varied by turning and zooming its image, and measuring that as the scanner would."""

    y: np.ndarray
    truth: np.ndarray
    angles: tuple[float, ...]
    source_distance: float | None

    @classmethod
    def of(cls, scan: Scan, experiment: Experiment, file: str) -> "SinogramSlice":
        made = calibrate(experiment, scan, True)
        assert made.truth is not None
        H: Projections = made.H
        truth, y = to_numpy(made.truth), to_numpy(made.y)
        geometry: dict[str, Any] = {"angles": tuple(H.angles), "source_distance": H.source}
        trained_for = experiment.replace(size=H.shape[0], noise=made.noise, oracle=None)
        return cls(truth[0, 0].clip(0, 1), file, True, experiment=trained_for, y=y, truth=truth, **geometry)

    @property
    def nbytes(self) -> int:
        return self.y.nbytes + 2 * self.truth.nbytes

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        H = _scanner(self.angles, len(self.pixels), self.source_distance, get_device())
        x: Tensor = to_tensor(self.truth, H.device)
        if rng is None or rng.random() < _AS_SCANNED:
            y = to_tensor(self.y, H.device)
        else:
            x = to_tensor(slice_view(self.pixels, len(self.pixels), rng)[None, None], H.device)
            y = measured(H, x, self.experiment.noise, rng)
        return Measurement.of(self.experiment.task, H, y, self.experiment.noise, origin="sinogram", truth=x)


@functools.lru_cache(maxsize=8)
def _scanner(angles: tuple[float, ...], size: int, source: float | None, device: torch.device) -> Projections:
    return Projections(np.array(angles), size, device, source)


SLICES: dict[str | None, type[KSpaceSlice | SinogramSlice]] = {"k-space": KSpaceSlice, "sinogram": SinogramSlice}


def is_raw(dataset: Dataset) -> bool:
    return isinstance(dataset.images[0], RawSlice)


def can_be_sent(dataset: Dataset) -> bool:
    """Whether a worker can read the dataset. A raw slice holds an experiment, which may hold a user's own code."""
    experiments = (image.experiment for image in dataset.images if isinstance(image, RawSlice))
    return not any(runs_users_code(each.task) or callable(each.denoiser) for each in experiments)


class RawExamples(Examples):
    """Examples from real scans, each with its own H. Plain images go to `simulated`."""

    def __init__(self, simulated: Examples) -> None:
        super().__init__(simulated.recipe, simulated.device)
        self.simulated = simulated

    def clean(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Tensor:
        return self.simulated.clean(dataset, rng, layout)

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        if not isinstance(scan := dataset.images[int(rng.integers(len(dataset.images)))], RawSlice):
            return self.simulated.draw(dataset, rng, layout)
        made = scan.measurement(rng)
        assert made.truth is not None
        if isinstance(scan, SinogramSlice):
            H: Any = functools.partial(_scanner, scan.angles, len(scan.pixels), scan.source_distance)
        else:
            H = functools.partial(coil_operator, made.H.samples, made.H.maps)
        return Draw(made.truth, H, made.noise, y=made.y)

    def operator(self, H: Any, device: torch.device, channels: int = 1) -> Operator:
        return self.simulated.operator(H, device, channels)
