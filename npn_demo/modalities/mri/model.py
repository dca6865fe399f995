"""A real scan as H = M F C. Only the samples that are kept decide the coils, the scale, the noise and the maps."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from ...core.device import get_device
from ...core.errors import InputError
from ...operators import CoilFourier, centred_ifft, to_complex, to_pairs
from ...tasks import COMPLEX, MASKS, MRI, Sensing
from ..levels import unit_scale
from ..measurement import Measurement
from ..recording import Recording, as_numbers
from .espirit import SMALLEST_CENTRE, centre_width, estimate_maps, noise_level, with_slow_phase
from .layout import Arranged, arrange

MOST_COILS = 8
_BRIGHT = 0.8
"""Where zero filling's 99.9th percentile is put. Restored detail is brighter."""
_FULL = 0.95


@dataclass(frozen=True, eq=False)
class ScanPicture:
    """The picture of x: its coil images, with the measured samples put back, combined as a scanner would."""

    H: CoilFourier
    measured: Tensor
    """The zero-filled coil images."""
    unmixing: Tensor | None
    """Undoes the whitening, which would change how much each coil counts."""
    level: float
    """The picture's brightness over that of x."""

    def __call__(self, x: Tensor) -> Tensor:
        images = self.H.spread(x)
        return self.combine(images - self.H.keep_measured(images) + self.measured)

    def given(self, y: Tensor) -> "ScanPicture":
        return replace(self, measured=centred_ifft(to_complex(y)))

    def combine(self, images: Tensor) -> Tensor:
        return self.level * root_sum_of_squares(images, self.unmixing)


def root_sum_of_squares(images: Tensor, mixing: Tensor | None = None) -> Tensor:
    images = images if mixing is None else torch.einsum("ac,bchw->bahw", mixing, images)
    return (images.real.square() + images.imag.square()).sum(1, keepdim=True).sqrt()


def _peak(image: Tensor) -> float:
    return image.quantile(0.999).clamp_min(1e-3 * image.max()).item()


def calibrate(sensing: Sensing, recording: Recording, undersample: bool) -> Measurement:
    scan = arrange(recording)
    task, coils = cast(MRI, sensing.task), len(scan.kspace)
    samples = _kept(scan, task, sensing.seed, undersample)
    raw, mask = torch.from_numpy(np.ascontiguousarray(scan.kspace, np.complex64)), torch.from_numpy(samples)
    if not (peak := torch.view_as_real(raw[:, mask]).abs().max()) > 0:
        raise InputError("The k-space holds no signal where it was sampled. Check the file, and its mask.")
    raw = raw / peak  # scanners' units would overflow when squared
    mixing, unmixing, notes = _virtual_coils(raw[:, mask], recording)
    full = torch.einsum("ac,chw->ahw", mixing, raw)
    zero_filled = centred_ifft(full[None] * mask)
    bright = _peak(root_sum_of_squares(zero_filled))
    full = full * (_BRIGHT / bright)
    kspace, warnings = full * mask, list(scan.warnings)
    # The solver always works at one brightness, whatever the units. The picture keeps the file's own, if that fits.
    in_own_units = _peak(root_sum_of_squares(zero_filled, unmixing)) * peak.item()
    scale, scaled = unit_scale(in_own_units, (1, samples.size**-0.5), "k-space")
    level = scale * bright * peak.item() / _BRIGHT
    found = noise_level(kspace, samples)
    noise = min(sensing.noise / level if sensing.noise_given else found, task.trained_for.noise)
    notes += scaled
    if not sensing.noise_given:
        notes.append(f"Estimated the noise at {noise * level:.2g}, for an image in [0, 1].")
    if scan.coil_maps is not None:
        given = torch.einsum("ac,schw->sahw", mixing, torch.from_numpy(scan.coil_maps.astype(np.complex64)))
        maps = with_slow_phase(given, kspace, samples)
    else:
        maps = estimate_maps(kspace, samples, noise)
        notes += [f"Estimated the {'coil maps' if coils > 1 else 'slow phase'} from the centre of k-space."]
        notes += ["The object overlaps itself, so a second set of maps is used."] * (len(maps) > 1)
        if (width := centre_width(samples)) < SMALLEST_CENTRE and (coils > 1 or width < 3):
            warnings.append(
                f"The fully sampled centre of k-space is only {width} wide, too little to calibrate on, so the image "
                "may be folded or shaded. Sample more of the centre, or give coil maps."
            )
    device = get_device()
    H = CoilFourier(samples, maps.to(device))
    y = to_pairs(kspace[None]).to(device)
    picture = ScanPicture(H, centred_ifft(to_complex(y)), None if unmixing is None else unmixing.to(device), level)
    whole = centred_ifft(full[None].to(device)) if undersample else None
    if undersample:
        notes.append("Undersampled the full scan, whose own image is the reference.")
    share, size = samples[scan.acquired].mean(), "×".join(map(str, samples[scan.acquired].shape))
    pattern, factor = "whole lines" if H.has_lines else "scattered samples", 1 / share
    if undersample and scan.mask is None:
        pattern, factor = (task.mask, task.acceleration) if task.mask in MASKS else ("own mask", factor)
    return Measurement.of(
        task,
        H,
        y,
        noise,
        origin="k-space",
        noise_found=found,
        networks=COMPLEX,
        tuned_as=MRI("cartesian", 4),
        description=f"{pattern}, ×{factor:.3g}, {share:.1%} of {size} samples"
        + (f", {coils} coils" if coils > 1 else ""),
        untrained=("accelerations up to 16",) if share < 1 / 17 else (),
        window=scan.window,
        picture=picture,
        truth=None if whole is None else H.gather(whole),
        full_image=None if whole is None else picture.combine(whole),
        unit=scan.unit / scale,
        notes=[*scan.notes, *notes],
        warnings=warnings,
    )


def is_full(recording: Recording) -> bool:
    scan = arrange(recording)
    return bool(scan.samples[scan.acquired].mean() >= _FULL)


def _kept(scan: Arranged, task: MRI, seed: int, undersample: bool) -> np.ndarray:
    """The samples that the solver may see. A mask that comes with a full scan takes the place of the experiment's."""
    acquired = scan.samples[scan.acquired]
    if undersample and acquired.mean() < _FULL:
        raise InputError(
            f"Only {acquired.mean():.0%} of this k-space was sampled, so it cannot be its own reference. "
            "Turn undersample off."
        )
    if scan.mask is not None or not undersample:
        return scan.samples if scan.mask is None else scan.samples & scan.mask
    height, width = acquired.shape
    mask = task.samples((height, width), seed, is_complex=True)
    if mask.shape == scan.samples.shape:
        return scan.samples & mask
    if mask.shape != acquired.shape:
        raise InputError(f"The mask has shape {mask.shape} but k-space has {scan.samples.shape}. They must match.")
    # The mask's centre goes on the zero frequency, which a partial echo leaves off the middle of what was acquired.
    placed = np.zeros_like(scan.samples)
    starts = [part.indices(side)[0] for part, side in zip(scan.acquired, placed.shape, strict=True)]
    shift = [side // 2 - start - n // 2 for side, start, n in zip(placed.shape, starts, mask.shape, strict=True)]
    placed[scan.acquired] = np.roll(mask, shift, (0, 1))
    return scan.samples & placed


def _virtual_coils(values: Tensor, recording: Recording) -> tuple[Tensor, Tensor | None, list[str]]:
    """The matrix that whitens the coils and keeps their strongest combinations, and one that undoes the whitening."""
    coils, notes = len(values), []
    whitening = torch.eye(coils, dtype=values.dtype)
    whitened = recording.noise_scan is not None and coils > 1
    if whitened:
        given = as_numbers(recording.noise_scan, "noise scan").reshape(coils, -1)
        scan = torch.from_numpy(given / max(np.abs(given).max(), 1e-300)).to(values.dtype)
        powers, axes = torch.linalg.eigh(scan @ scan.mH)
        powers = powers.clamp_min(1e-3 * powers.mean() + 1e-20)
        whitening = (axes * (powers / powers.mean()).rsqrt()).mH
        values = whitening @ values
        notes.append("Whitened the coils with the file's noise scan.")
    covariance = values @ values.mH
    if (shared := recording.coil_covariance) is not None and len(shared) == coils:
        covariance = whitening @ torch.from_numpy(shared).to(values.dtype) @ whitening.mH
    strongest = torch.linalg.eigh(covariance).eigenvectors.flip(1)[:, :MOST_COILS]
    if coils > MOST_COILS:
        notes.append(f"Compressed {coils} coils to {MOST_COILS}.")
    unmixing = torch.linalg.qr(torch.linalg.solve(whitening, strongest)).R if whitened else None
    return strongest.mH @ whitening, unmixing, notes
