"""A real scan as H = M F C: a mask, the Fourier transform and the coil maps.

Only the samples that are kept decide the virtual coils, the scale, the noise and the maps.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from ...core.device import get_device
from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.scan import Scan
from ...operators import CoilFourier, centred_ifft, to_pairs
from ...tasks import COMPLEX, MASKS, MRI, Sensing
from ..base import as_numbers
from ..measurement import Measurement, unit_scale
from .conventions import Arranged, arrange
from .espirit import SMALLEST_CENTRE, centre_width, estimate_maps, noise_level, with_slow_phase

MOST_COILS = 8
"""More are compressed to this many virtual coils, since the solver's time grows with each."""
BRIGHT = 0.8
"""Where zero filling's 99.9th percentile is put, to leave room for restored detail, which is brighter."""
_FULL = 0.95
"""A scan with this share of its samples counts as full. Chosen by hand."""

_WHITENED = NoteKind("Whitened the coils with the file's noise scan.")
_COMPRESSED = NoteKind("Compressed {coils} coils to {kept}.")
NOISE = NoteKind("Estimated the noise at {level:.2g}, for an image in [0, 1].")
ESTIMATED = NoteKind("Estimated the {what} from the centre of k-space.")
_SECOND_SET = NoteKind("One set of coil maps did not explain the whole scan, so two are used. This doubles the time.")
_UNDERSAMPLED = NoteKind("Undersampled the full scan, whose own image is the reference.")
_NO_CENTRE = NoteKind(
    "The fully sampled centre of k-space is only {width} wide, too little to calibrate on, so the image may be "
    "folded or shaded. Sample more of the centre (with undersample, lower the acceleration), or give coil maps.",
    "warning",
)


@dataclass(frozen=True, eq=False)
class ScanPicture:
    """The picture of x: its coil images, with the measured samples put back, combined as a scanner would."""

    H: CoilFourier
    measured: Tensor
    """Each coil's image from its measured samples alone."""
    unmixing: Tensor | None
    """Undoes the whitening, which would change how much each coil counts."""
    level: float
    """The picture's brightness over that of x."""

    def __call__(self, x: Tensor) -> Tensor:
        images = self.H.spread(x)
        return self.combine(images - self.H.keep_measured(images) + self.measured)

    def given(self, y: Tensor) -> "ScanPicture":
        return replace(self, measured=self.H.coil_images(y))

    def combine(self, images: Tensor) -> Tensor:
        return self.level * root_sum_of_squares(images, self.unmixing)


def root_sum_of_squares(images: Tensor, mixing: Tensor | None = None) -> Tensor:
    images = images if mixing is None else torch.einsum("ac,bchw->bahw", mixing, images)
    return (images.real.square() + images.imag.square()).sum(1, keepdim=True).sqrt()


def peak_of(image: Tensor) -> float:
    return image.quantile(0.999).clamp_min(1e-3 * image.max()).item()


def measurement(sensing: Sensing, scan: Scan, undersample: bool) -> Measurement:
    """Calibrate one image. With `undersample`, only the samples that the experiment would measure are kept."""
    arranged = arrange(scan)
    task, coils = cast(MRI, sensing.task), len(arranged.kspace)
    samples = _kept(arranged, task, sensing.seed, undersample)
    raw, mask = torch.from_numpy(np.ascontiguousarray(arranged.kspace, np.complex64)), torch.from_numpy(samples)
    if not (peak := torch.view_as_real(raw[:, mask]).abs().max()) > 0:
        raise InputError("The k-space holds no signal where it was sampled. Check the file, and its mask.")
    raw = raw / peak  # scanners' units would overflow when squared
    mixing, unmixing, notes = virtual_coils(raw[:, mask], scan)
    full = torch.einsum("ac,chw->ahw", mixing, raw)
    zero_filled = centred_ifft(full[None] * mask)
    bright = peak_of(root_sum_of_squares(zero_filled))
    full = full * (BRIGHT / bright)
    kspace = full * mask
    # The solver always works at one brightness, whatever the units. The picture keeps the file's own, if that fits.
    in_own_units = peak_of(root_sum_of_squares(zero_filled, unmixing)) * peak.item()
    scale, scaled = unit_scale(in_own_units, (1, samples.size**-0.5), "k-space")
    level = scale * bright * peak.item() / BRIGHT
    found = noise_level(kspace, samples)
    noise = min(sensing.noise / level if sensing.noise_given else found, task.trained_for.noise)
    notes += scaled
    if not sensing.noise_given:
        notes.append(NOISE(level=noise * level))
    if arranged.coil_maps is not None:
        given = torch.einsum("ac,schw->sahw", mixing, torch.from_numpy(arranged.coil_maps.astype(np.complex64)))
        maps = with_slow_phase(given, kspace, samples)
    else:
        maps = estimate_maps(kspace, samples, noise)
        notes.append(ESTIMATED(what="coil maps" if coils > 1 else "slow phase"))
        if len(maps) > 1:
            notes.append(_SECOND_SET())
        if (width := centre_width(samples)) < SMALLEST_CENTRE and (coils > 1 or width < 3):
            notes.append(_NO_CENTRE(width=width))
    device = get_device()
    H = CoilFourier(samples, maps.to(device))
    y = to_pairs(kspace[None]).to(device)
    picture = ScanPicture(H, H.coil_images(y), None if unmixing is None else unmixing.to(device), level)
    whole = centred_ifft(full[None].to(device)) if undersample else None
    if undersample:
        notes.append(_UNDERSAMPLED())
    share, size = samples[arranged.acquired].mean(), "×".join(map(str, samples[arranged.acquired].shape))
    pattern, factor = "whole lines" if H.has_lines else "scattered samples", 1 / share
    if undersample and arranged.mask is None:
        pattern, factor = (task.mask, task.acceleration) if task.mask in MASKS else ("own mask", factor)
    return kspace_measurement(
        task,
        picture,
        y,
        noise,
        whole,
        description=f"{pattern}, ×{factor:.3g}, {share:.1%} of {size} samples",
        coils=coils,
        acceleration=1 / share,
        noise_found=found,
        nearest_task=MRI("cartesian", 4),
        share_measured=float(share),
        window=arranged.window,
        unit=arranged.unit / scale,
        remarks=(*arranged.remarks, *notes),
    )


def kspace_measurement(
    task: MRI,
    picture: ScanPicture,
    y: Tensor,
    noise: float,
    whole: Tensor | None,
    description: str,
    coils: int,
    acceleration: float,
    **fields: Any,
) -> Measurement:
    """The `Measurement` of a scan, on the grid or off it. `whole` is each coil's image from the full scan, if known."""
    return Measurement.of(
        task,
        picture.H,
        y,
        noise,
        origin="k-space",
        networks=COMPLEX,
        description=description + (f", {coils} coils" if coils > 1 else ""),
        untrained=("accelerations up to 16",) if acceleration > 17 else (),  # whole lines may overshoot a little
        picture=picture,
        truth=None if whole is None else picture.H.gather(whole),
        full_image=None if whole is None else picture.combine(whole),
        **fields,
    )


def is_full(scan: Scan) -> bool:
    arranged = arrange(scan)
    return bool(arranged.samples[arranged.acquired].mean() >= _FULL)


def _kept(arranged: Arranged, task: MRI, seed: int, undersample: bool) -> np.ndarray:
    """The samples that the solver may see. A mask that comes with a full scan takes the place of the experiment's."""
    acquired = arranged.samples[arranged.acquired]
    if undersample and acquired.mean() < _FULL:
        raise InputError(
            f"Only {acquired.mean():.0%} of this k-space was sampled, so it cannot be its own reference. "
            "Turn undersample off."
        )
    if arranged.mask is not None or not undersample:
        return arranged.samples if arranged.mask is None else arranged.samples & arranged.mask
    height, width = acquired.shape
    mask = task.samples((height, width), seed, is_complex=True)
    if mask.shape == arranged.samples.shape:
        return arranged.samples & mask
    if mask.shape != acquired.shape:
        raise InputError(f"The mask has shape {mask.shape} but k-space has {arranged.samples.shape}. They must match.")
    # The mask's centre goes on the zero frequency, which a partial echo leaves off the middle of what was acquired.
    placed = np.zeros_like(arranged.samples)
    starts = [part.indices(side)[0] for part, side in zip(arranged.acquired, placed.shape, strict=True)]
    shift = [side // 2 - start - n // 2 for side, start, n in zip(placed.shape, starts, mask.shape, strict=True)]
    placed[arranged.acquired] = np.roll(mask, shift, (0, 1))
    return arranged.samples & placed


def virtual_coils(values: Tensor, scan: Scan) -> tuple[Tensor, Tensor | None, list[Note]]:
    """The matrix that whitens the coils and keeps their strongest combinations, and one that undoes the whitening."""
    coils, notes = len(values), []
    whitening = torch.eye(coils, dtype=values.dtype)
    whitened = scan.noise_scan is not None and coils > 1
    if whitened:
        given = as_numbers(scan.noise_scan, "noise scan").reshape(coils, -1)
        noise = torch.from_numpy(given / max(np.abs(given).max(), 1e-300)).to(values.dtype)
        powers, axes = torch.linalg.eigh(noise @ noise.mH)
        powers = powers.clamp_min(1e-3 * powers.mean() + 1e-20)
        whitening = (axes * (powers / powers.mean()).rsqrt()).mH
        values = whitening @ values
        notes.append(_WHITENED())
    covariance = values @ values.mH
    if (shared := scan.coil_covariance) is not None and len(shared) == coils:
        covariance = whitening @ torch.from_numpy(shared).to(values.dtype) @ whitening.mH
    strongest = torch.linalg.eigh(covariance).eigenvectors.flip(1)[:, :MOST_COILS]
    if coils > MOST_COILS:
        notes.append(_COMPRESSED(coils=coils, kept=MOST_COILS))
    unmixing = torch.linalg.qr(torch.linalg.solve(whitening, strongest)).R if whitened else None
    return strongest.mH @ whitening, unmixing, notes


def agreed(scans: Sequence[Scan]) -> dict[str, Any]:
    """The centring and the coils' covariance for all of a file's slices, from a few. Each counts by its energy."""
    votes: Counter[Any] = Counter()
    covariances, errors = [], []
    for scan in scans:
        try:
            arranged = arrange(scan)
        except InputError as error:
            errors.append(error)
            continue
        kept = arranged.samples if arranged.mask is None else arranged.samples & arranged.mask
        values = arranged.unit * arranged.kspace[:, kept].astype(complex)
        covariances.append(values @ values.conj().T)
        votes[arranged.centring] += np.trace(covariances[-1]).real
    if not covariances:
        raise errors[0]
    total = np.sum([each for each in covariances if each.shape == covariances[0].shape], axis=0)
    return {"centring": votes.most_common(1)[0][0], "coil_covariance": total / max(np.trace(total).real, 1e-300)}
