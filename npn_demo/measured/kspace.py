"""Single-coil k-space. The image's phase is estimated from the data, and the solver then finds its magnitude."""

import math

import numpy as np
import torch
from torch import Tensor

from ..device import get_device, to_tensor
from ..errors import InputError
from ..experiment import Experiment
from ..operators.fourier import centred_fft, centred_ifft, frequencies
from ..operators.phased import PhasedFourier
from ..solvers.denoisers import DENOISERS
from ..tasks.mri import acceleration_outside_training
from .base import Measured, unit_scale

_PHASE_BANDWIDTH = 8
"""In cycles across the image. Phase that varies faster is not recovered."""


def from_kspace(experiment: Experiment, kspace: np.ndarray, mask: np.ndarray | None) -> Measured:
    """`kspace` is complex (H, W), or real with an axis of two. With no `mask`, its non-zero samples are the mask."""
    if kspace.ndim == 3 and not np.iscomplexobj(kspace) and 2 in (kspace.shape[0], kspace.shape[-1]):
        real, imaginary = kspace if len(kspace) == 2 else np.moveaxis(kspace, -1, 0)
        kspace = real + 1j * imaginary
    if kspace.ndim != 2 or not np.iscomplexobj(kspace):
        raise InputError(
            f"k-space must be one complex 2-D array from one coil, not {kspace.dtype} of shape {kspace.shape}."
        )
    if not 32 <= min(kspace.shape) <= max(kspace.shape) <= 512:
        raise InputError(f"k-space is {kspace.shape[0]}×{kspace.shape[1]}; each side must lie between 32 and 512.")
    samples = kspace != 0 if mask is None else _fit_mask(np.abs(mask), kspace.shape)
    if not samples.any():
        raise InputError("The mask is empty, so nothing was measured. Mark at least one sample.")
    kspace, samples, notes = _centre(kspace, samples)
    peak = np.quantile(np.abs(np.fft.ifft2(kspace, norm="ortho")), 0.999)
    scale, scaled = unit_scale(peak, (1, 1 / math.sqrt(kspace.size)), "k-space")
    k = to_tensor(scale * kspace[None, None], get_device())
    H = PhasedFourier(samples, _phase(k, to_tensor(samples, k.device)))
    task = experiment.task.replace(mask="random", acceleration=float(np.clip(1 / H.samples.mean(), 2, 16)))
    if known := acceleration_outside_training(H.samples):
        notes.append(f"Outside G's range: it was trained for {known}, so trust it less here.")
    notes += [*scaled, "Estimated a smooth phase; the images show the magnitude."]
    return Measured(experiment.replace(task=task), H, torch.cat([k.real, k.imag], dim=1), notes)


def _fit_mask(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A 1-D mask lists columns, or else rows."""
    if mask.ndim == 1 and len(mask) in shape:
        mask = np.broadcast_to(mask if len(mask) == shape[1] else mask[:, None], shape)
    if mask.shape != shape:
        raise InputError(f"The mask has shape {mask.shape} but k-space has {shape}. They must match.")
    return mask > mask.max() / 2


def _centre(kspace: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Put the zero frequency, and the object, in the middle. FFT conventions differ on both."""
    rows, columns = frequencies((kspace.shape[0], kspace.shape[1]))
    middle = np.exp(-((4 * rows / kspace.shape[0]) ** 2) - (4 * columns / kspace.shape[1]) ** 2)
    notes = []

    def off_centre(values: np.ndarray) -> bool:
        return bool((np.fft.fftshift(values) * middle).sum() > (values * middle).sum())

    if off_centre(np.abs(kspace) ** 2):
        kspace = np.fft.fftshift(kspace)
        notes.append("Moved the zero frequency from the corner to the centre.")
    if not samples.all() and off_centre(samples.astype(float)):
        samples = np.fft.fftshift(samples)
    kspace = kspace * samples
    image = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace)))
    if off_centre(np.abs(image)):
        kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(np.fft.ifftshift(image)))) * samples
        notes.append("Moved the object from the corners to the centre.")
    return kspace, samples, notes


def _phase(k: Tensor, mask: Tensor) -> Tensor:
    """e^{iφ}, by turns with a denoised magnitude, so that the mask's artefacts leak less and less into it."""
    rows, columns = frequencies((k.shape[-2], k.shape[-1]))
    smooth = to_tensor(np.exp(-0.5 * (rows**2 + columns**2) / _PHASE_BANDWIDTH**2), k.device)
    denoise = DENOISERS["shipped"].make(k.device, None)
    z = centred_ifft(k)
    for sigma in np.geomspace(0.1, 0.02, 30):
        phase = torch.exp(1j * centred_ifft(smooth * centred_fft(z * z.abs())).angle())
        z = phase * denoise((z * phase.conj()).real, mask.new_full((1, 1, 1, 1), sigma)).clamp_min(0)
        z = z + centred_ifft(k - mask * centred_fft(z))
    return phase
