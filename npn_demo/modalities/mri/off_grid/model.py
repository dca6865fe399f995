"""A radial or spiral scan as H = A C: the transform along the trajectory, and the coil maps.

Only the shots that are kept decide the delays, the extent, the virtual coils, the scale, the noise and the maps.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from ....core.device import get_device
from ....core.errors import InputError
from ....core.notes import Note, NoteKind
from ....io.scan import Scan
from ....operators import nufft, to_pairs
from ....operators.off_grid import OffGrid, are_spokes, gaps_between, turns_of
from ....tasks import MRI, Sensing
from ...measurement import Measurement, unit_scale
from .. import model as cartesian
from ..companions import fit_maps
from ..espirit import estimate_maps, with_slow_phase
from .centre import corrected
from .coarse import cartesian_centre, full_images, noise_of
from .geometry import Geometry, geometry_of, matrix_size, solved_size

_FULL = 0.5
"""A scan that covers this share of the disc of k-space counts as full. Three real ones cover 0.7 or more."""

_DELAYS = NoteKind(
    "Corrected the gradients' delay: spokes moved by up to {shift:.2f} samples, and their phase by {phase:.0f}°."
)
_MATRIX = NoteKind("The image is {side}×{side}, to suit the trajectory and the object.")
_OUTSIDE = NoteKind("Signal comes from outside the field of view, so a wider image was solved for, and then cropped.")
_UNDERSAMPLED = NoteKind("Kept {kept} of the {count} {shots}. The image from them all is the reference.")


def measurement(sensing: Sensing, scan: Scan, undersample: bool) -> Measurement:
    """Calibrate one image. With `undersample`, one shot in `acceleration` is kept."""
    assert scan.trajectory is not None
    task, taken = cast(MRI, sensing.task), _taken(scan)
    kept = kept_shots(scan, task.acceleration if undersample else None)
    geometry = _geometry(scan, kept)
    shown = _shown(scan, geometry)
    side = max(shown) if scan.coil_maps is not None else solved_size(max(shown), geometry.extent)
    if undersample and (share := _covered(scan.trajectory[taken], min(side, geometry.extent))) < _FULL:
        raise InputError(
            f"Only {share:.0%} of this k-space was sampled, so it cannot be its own reference. Turn undersample off."
        )
    values, every = corrected(scan.y, scan.trajectory, geometry.delays)
    places, shape = every[kept], (side, side)
    weights = nufft.density_weights(places, np.ones(places.shape, bool), shape)

    peak = float(np.abs(scan.y[:, kept]).max())  # scanners' units would overflow when squared
    raw = torch.from_numpy((values / peak).astype(np.complex64))
    mixing, unmixing, notes = cartesian.virtual_coils(
        (raw[:, kept] * torch.from_numpy(weights).sqrt()).flatten(1), scan
    )
    full = torch.einsum("ac,csn->asn", mixing, raw).numpy()
    top, left = (side // 2 - length // 2 for length in shown)
    window = slice(top, top + shown[0]), slice(left, left + shown[1])
    gridded = torch.from_numpy(nufft.grid(full[:, kept] * weights, places, shape))[None]
    bright, own = (cartesian.peak_of(cartesian.root_sum_of_squares(gridded, each)) for each in (None, unmixing))
    full, gridded = full * (cartesian.BRIGHT / bright), gridded * (cartesian.BRIGHT / bright)
    # The file's units are those of an orthonormal transform of the image that is shown, however wide the solver's is.
    peak *= max(shown) / side
    scale, scaled = unit_scale(own * peak, (1, 1 / max(shown)), "k-space")
    level = scale * bright * peak / cartesian.BRIGHT
    # Where several samples share a cell of k-space, their noise averages out.
    crowding = float(np.median(weights[np.abs(places) >= np.quantile(np.abs(places), 0.9)])) ** -0.5
    found, to_picture = noise_of(full[:, kept], places) / crowding, level * crowding * side / max(shown)
    noise = min(sensing.noise / to_picture if sensing.noise_given else found, task.trained_for.noise)
    maps, about_maps = _maps(scan, mixing, *cartesian_centre(full[:, kept], places, side), noise)

    device = get_device()
    H = OffGrid(places, maps.to(device), weights, crowding)
    picture = cartesian.ScanPicture(H, gridded.to(device), None if unmixing is None else unmixing.to(device), level)
    whole = full_images(full[:, taken], every[taken], side).to(device) if undersample else None
    shots = "spokes" if are_spokes(places) else "arms" if turns_of(places) else "shots"
    notes += [*_geometry_notes(scan, geometry, shown, side), *scaled, *about_maps]
    if not sensing.noise_given:
        notes.append(cartesian.NOISE(level=noise * to_picture))
    if undersample:
        notes.append(_UNDERSAMPLED(kept=len(places), count=int(taken.sum()), shots=shots))
    share = H.rows / side**2
    return cartesian.kspace_measurement(
        task,
        picture,
        to_pairs(torch.from_numpy(full[:, kept])[None]).to(device),
        noise,
        whole,
        description=f"{len(places)} {shots} of {places.shape[1]} samples, {share:.1%} of k-space",
        coils=len(scan.y),
        acceleration=min(side, geometry.extent) ** 2 / H.rows,
        noise_found=found,
        nearest_task=MRI("radial", 4),
        share_measured=min(1, share * 4 / np.pi),
        window=window if shown != shape else (slice(None), slice(None)),
        unit=1 / scale,
        remarks=notes,
    )


def _taken(scan: Scan) -> np.ndarray:
    """Which shots were acquired. Those that were not are stored as zeros."""
    if not (taken := np.asarray(scan.y.any((0, 2)))).any():
        raise InputError("The k-space holds no signal. Check the file.")
    return taken


def kept_shots(scan: Scan, acceleration: float | None = None) -> np.ndarray:
    """The numbers of the shots that the solver may see: those of the scan's mask, or else one in `acceleration`."""
    assert scan.trajectory is not None
    numbers = np.flatnonzero(_taken(scan))
    if scan.mask is not None:
        if (mask := np.squeeze(scan.mask)).shape != scan.y.shape[1:2] or not mask[numbers].any():
            raise InputError(
                f"The mask of a radial or spiral scan marks the shots to keep, so it must be a list of "
                f"{scan.y.shape[1]} values, not all zero. This one has shape {mask.shape}."
            )
        return numbers[mask[numbers] != 0]
    if acceleration is None:
        return numbers
    count = max(1, round(len(numbers) / acceleration))
    first, spread = numbers[:count], numbers[(np.arange(count) * len(numbers) / count).astype(int)]
    if (found := turns_of(scan.trajectory)) is None:
        return spread
    # The first shots of a golden-angle scan are evenly spread already, and are what a shorter scan would have taken.
    return min(first, spread, key=lambda shots: gaps_between(found[0][shots], found[1]).max())


def _geometry(scan: Scan, kept: np.ndarray) -> Geometry:
    assert scan.trajectory is not None
    if scan.delays is not None and scan.extent is not None:
        return Geometry(scan.delays, scan.extent)
    return geometry_of(scan.y[:, kept], scan.trajectory[kept])


def _shown(scan: Scan, geometry: Geometry) -> tuple[int, int]:
    """The rows and columns to show: those of the user's coil maps, or of the file, or else as the data needs."""
    assert scan.trajectory is not None
    if scan.coil_maps is not None:
        return max(scan.coil_maps.shape), max(scan.coil_maps.shape)
    return scan.field_of_view or ((side := matrix_size(scan.trajectory, geometry.extent)), side)


def _geometry_notes(scan: Scan, geometry: Geometry, shown: tuple[int, int], side: int) -> list[Note]:
    shift, phase = np.linalg.norm(geometry.delays[:2], 2), np.degrees(np.linalg.norm(geometry.delays[2]))
    notes = [_DELAYS(shift=shift, phase=phase)] if geometry.delays.any() else []
    if scan.field_of_view is None and scan.coil_maps is None:
        notes.append(_MATRIX(side=shown[0]))
    return notes + ([_OUTSIDE()] if side > max(shown) else [])


def _covered(places: np.ndarray, side: int) -> float:
    weights = nufft.density_weights(places, np.ones(places.shape, bool), (side, side))
    return float(weights.sum() / (np.pi / 4 * side**2))


def _maps(scan: Scan, mixing: Tensor, centre: Tensor, known: np.ndarray, noise: float) -> tuple[Tensor, list[Note]]:
    """The user's coil maps, if the data agrees with them, or else ESPIRiT's."""
    notes: list[Note] = []
    if scan.coil_maps is not None:
        given, notes = fit_maps(scan.coil_maps, torch.einsum("ca,ahw->chw", mixing.pinverse(), centre).numpy(), None)
        if given is not None:
            mixed = torch.einsum("ac,schw->sahw", mixing, torch.from_numpy(given.astype(np.complex64)))
            return with_slow_phase(mixed, centre, known), notes
    what = "coil maps" if len(centre) > 1 else "slow phase"
    return estimate_maps(centre, known, noise), [*notes, cartesian.ESTIMATED(what=what)]


def is_full(scan: Scan) -> bool:
    assert scan.trajectory is not None
    kept = np.flatnonzero(_taken(scan))
    return _covered(scan.trajectory[kept], _geometry(scan, kept).extent) >= _FULL


def agreed(scans: Sequence[Scan], acceleration: float | None) -> dict[str, Any]:
    """The delays, the extent and the coils' covariance for all of a file's slices, from a few."""
    found, covariances, errors = [], [], []
    for scan in scans:
        try:
            kept = kept_shots(scan, acceleration)
            found.append(_geometry(scan, kept))
        except InputError as error:
            errors.append(error)
            continue
        values = scan.y[:, kept].reshape(len(scan.y), -1)
        covariances.append(values @ values.conj().T)
    if not found:
        raise errors[0]
    energy, total = np.trace(covariances, axis1=1, axis2=2).real, np.sum(covariances, axis=0)
    strong = [each for each, own in zip(found, energy, strict=True) if own > 0.1 * energy.max()]
    delays, extent = np.median([each.delays for each in strong], axis=0), max(each.extent for each in strong)
    return {"delays": delays, "extent": extent, "coil_covariance": total / energy.sum()}
