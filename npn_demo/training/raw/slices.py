"""One slice of a full scan, and the undersampled measurements that can be made of it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...core.device import get_device, to_numpy, to_tensor
from ...modalities import calibrate
from ...modalities.measurement import Measurement
from ...modalities.mri.layout import arrange
from ...modalities.mri.model import MOST_COILS
from ...modalities.recording import Recording, as_numbers
from ...operators import Projections, centred_fft, centred_ifft
from ...problems.experiment import Experiment
from ...tasks import MRI, arrays
from ..augment import slice_view
from ..datasets import TrainingImage
from ..examples import measured

_CROP = 128
_OTHER_MASKS, _AS_SCANNED = 0.3, 0.25


@dataclass(frozen=True, kw_only=True)
class RawSlice(TrainingImage):
    """`pixels` is the full scan's image, and `experiment` says how to undersample it."""

    experiment: Experiment

    @property
    def nbytes(self) -> int:
        raise NotImplementedError

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        """The undersampled scan with its truth. With `rng`, a random variation of it, to train on."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class KSpaceSlice(RawSlice):
    """A part of the coils' images is a scan too, with the same noise, phase and coils, and is quicker to train on."""

    images: np.ndarray
    """complex64 (coils, H, W)."""
    noise_scan: np.ndarray | None

    @classmethod
    def of(cls, recording: Recording, experiment: Experiment, file: str) -> "KSpaceSlice":
        scan = arrange(recording)
        kspace = scan.kspace / np.abs(scan.kspace).max()
        noise = None if recording.noise_scan is None else as_numbers(recording.noise_scan, "noise scan")
        noise = None if noise is None else noise.reshape(len(kspace), -1)
        if len(kspace) > MOST_COILS:
            values = kspace.reshape(len(kspace), -1)
            mixing = np.linalg.eigh(values @ values.conj().T).eigenvectors[:, -MOST_COILS:].conj().T
            kspace, noise = np.tensordot(mixing, kspace, 1), None if noise is None else mixing @ noise
        window = scan.window
        if arrays.is_packed(getattr(experiment.task, "mask", "")):  # it fits the whole grid only
            window = (slice(None), slice(None))
        else:  # zero padding would pass for measurements in a crop, so it goes, and the pixels grow
            bands, window = zip(*map(_unpadded, kspace.shape[1:], scan.acquired, window), strict=True)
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
        return calibrate(experiment, Recording(kspace, noise_scan=self.noise_scan, axes="coil,row,column"), True)


def _unpadded(side: int, acquired: slice, window: slice) -> tuple[slice, slice]:
    """Along one axis: the centred band that holds what was acquired, and the window on its coarser image."""
    start, stop, _ = acquired.indices(side)
    reach = max(side // 2 - start, stop - side // 2)
    band = slice(side // 2 - reach, side // 2 + reach) if 2 * reach < side else slice(0, side)
    first, last = (round(edge * (band.stop - band.start) / side) for edge in window.indices(side)[:2])
    return band, slice(first, last)


@dataclass(frozen=True, kw_only=True)
class SinogramSlice(RawSlice):
    """Variations are turned and zoomed copies of its image, measured with the scanner's geometry and noise."""

    y: np.ndarray
    truth: np.ndarray
    angles: tuple[float, ...]
    source_distance: float | None

    @classmethod
    def of(cls, recording: Recording, experiment: Experiment, file: str) -> "SinogramSlice":
        made = calibrate(experiment, recording, True)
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
        H = _scanner(self.angles, len(self.pixels), get_device(), self.source_distance)
        x: Tensor = to_tensor(self.truth, H.device)
        if rng is None or rng.random() < _AS_SCANNED:
            y = to_tensor(self.y, H.device)
        else:
            x = to_tensor(slice_view(self.pixels, len(self.pixels), rng)[None, None], H.device)
            y = measured(H, x, self.experiment.noise, rng)
        return Measurement.of(self.experiment.task, H, y, self.experiment.noise, origin="sinogram", truth=x)


@functools.lru_cache(maxsize=8)
def _scanner(angles: tuple[float, ...], size: int, device: torch.device, source: float | None) -> Projections:
    return Projections(np.array(angles), size, device, source)


SLICES: dict[str | None, type[KSpaceSlice | SinogramSlice]] = {"k-space": KSpaceSlice, "sinogram": SinogramSlice}
