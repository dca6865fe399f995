"""From what a detector read to line integrals, (views, detectors), that are zero in air."""

from typing import Literal

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from ...core.errors import InputError
from .faults import zingers
from .sinogram import Remarks, counted

Reading = Literal["counts", "negated", "plain"]

_STARVED = 0.005
_FLAT = 0.02
_CUT_OFF = 0.2


def _margins(views: np.ndarray, widths: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The outermost detectors on each side."""
    count = widths * max(2, views.shape[1] // 50)
    return views[:, :count], views[:, : -count - 1 : -1]


def _range(views: np.ndarray) -> float:
    return float(np.ptp(np.nanquantile(views, [0.001, 0.999])))


def darker_inside(views: np.ndarray) -> bool:
    """Whether the object casts a shadow, as in counts, or stands out, as in line integrals."""
    outside = np.mean([np.nanmedian(margin) for margin in _margins(views, 2)])
    if outside > np.nanmean(views):
        return True
    # A beam that fades towards its ends is darker there than a thin object makes it on average, but not at its darkest.
    known = np.nan_to_num(views[:: -(-len(views) // 64)], nan=outside)
    ends, (darkest, brightest) = [np.median(m, axis=1) for m in _margins(known, 2)], np.quantile(known, [0.02, 0.98], 1)
    return bool(np.median(np.minimum(*ends) - darkest) > np.median(brightest - np.maximum(*ends)))


def noise_level(views: np.ndarray) -> float:
    """The standard deviation of white noise, from differences that a smooth sinogram does not have."""
    across = np.diff(views, 4, axis=1) / 70**0.5
    both = np.diff(np.diff(views, 2, axis=1), 2, axis=0) / 6
    # Padding has no noise, and says nothing about the rest.
    levels = [np.median(np.abs(part[part != 0])) for part in (across, both) if part.any()]
    return float(min(levels, default=0) / 0.6745)


def reading_of(views: np.ndarray, flat: np.ndarray | None, dark: np.ndarray | None) -> Reading:
    shadow = darker_inside(views)
    if flat is not None or dark is not None or (shadow and np.nanmedian(views) > 0):
        return "counts"
    return "negated" if shadow else "plain"


def line_integrals(
    views: np.ndarray,
    flat: np.ndarray | None,
    dark: np.ndarray | None,
    remarks: Remarks,
    reading: Reading | None = None,
) -> tuple[np.ndarray, bool]:
    """Those of `views`, and whether these were counts."""
    reading = reading or reading_of(views, flat, dark)
    if are_counts := reading == "counts":
        views = _attenuation(views, flat, dark, remarks)
    elif reading == "negated":
        views = -views
        remarks.notes.append("Changed the sinogram's sign, because the object lay below the air's level.")
    views = _mended(views, remarks)
    return _less_air(views, are_counts and flat is None, remarks), are_counts


def _attenuation(views: np.ndarray, flat: np.ndarray | None, dark: np.ndarray | None, remarks: Remarks) -> np.ndarray:
    """−log((counts − dark) / (flat − dark)), with NaN for a detector that does not answer to the beam."""
    offset = 0 if dark is None else dark
    if flat is None:
        beam = np.full(views.shape[1], np.nanquantile(views - offset, 0.98))
    else:
        beam = np.nan_to_num(flat - offset)
    if not np.median(beam) > 0:
        raise InputError(
            f"The dark field is no darker than the {'counts' if flat is None else 'flat field'}. "
            "Check that the files are not swapped."
        )
    passed = (views - offset) / np.where(beam > 0.2 * median_filter(beam.clip(0), 15, mode="mirror"), beam, np.nan)
    if not (passed > 0).any():
        raise InputError("The counts are no higher than the dark field. Check that the files belong together.")
    passed[:, (passed <= 0).all(0) & (median_filter((passed <= 0).all(0), 9) == 0)] = np.nan
    if (starved := (passed <= 0).mean()) > _STARVED:
        remarks.warnings.append(
            f"{starved:.0%} of the counts are no higher than the dark level, so the densest parts will come out too "
            "faint. Check the dark field, and that the file holds counts."
        )
    fields = " and ".join(name for name, field in (("flat", flat), ("dark", dark)) if field is not None)
    used = f"with the {fields} field{'s' if 'and' in fields else ''}" if fields else "with no flat field"
    remarks.notes.append(f"Read the values as counts, and took −log of the transmission, {used}.")
    return -np.log(np.maximum(passed, passed[passed > 0].min()))


def _dead(views: np.ndarray) -> np.ndarray:
    """The detectors that stay put while their neighbours follow the object, or that lie far from them in every view."""
    views = views[:: -(-len(views) // 200)]
    smooth = median_filter(views, (1, 5), mode="mirror")
    scale = _range(smooth)
    dead = (np.abs(views - smooth).min(0) > 0.3 * scale) & (scale > 10 * noise_level(views))
    if dead.any():
        # So does a thin pipe or a wire about the axis, but on both sides of it alike.
        far = np.flatnonzero(dead)
        centre = np.average(np.arange(len(dead)), weights=(smooth - smooth.min()).mean(0))
        dead[far] = np.abs(far[:, None] + far - 2 * centre).min(1) > 2
    movement = views.std(0)
    stuck = movement <= 0.1 * median_filter(movement, 9, mode="mirror") + 1e-9 * scale
    for (run,) in find_objects(label(stuck)[0]):
        if run.start > 0 and run.stop < len(stuck):
            steps = views[:, [run.start - 1, run.stop]] - views[:, [run.start, run.stop - 1]]
            # The edge of an object in clean air is a step too, but a low one, or on one side only.
            dead[run] |= (np.abs(steps).min(1) * (steps.prod(1) > 0)).mean() > 0.03 * scale
    return dead


def _filled(views: np.ndarray) -> np.ndarray:
    """With each NaN replaced by a line between its neighbours in the view."""
    views, detectors = views.copy(), np.arange(views.shape[1])
    for view in views:
        if (gaps := np.isnan(view)).all():
            raise InputError("A whole view of the sinogram is NaN or infinite. Leave it out, with its angle.")
        view[gaps] = np.interp(detectors[gaps], detectors[~gaps], view[~gaps])
    return views


def _mended(views: np.ndarray, remarks: Remarks) -> np.ndarray:
    gaps = np.isnan(views)
    dead = gaps.all(0) | _dead(whole := _filled(views))
    struck = zingers(whole, noise_level(whole), _range(whole)) & ~dead
    if struck.any():
        remarks.notes.append(f"Replaced {counted(int(struck.sum()), 'zinger')} from the neighbours.")
    if dead.any():
        named = ", ".join(map(str, np.flatnonzero(dead)[:8])) + (", …" if dead.sum() > 8 else "")
        remarks.notes.append(f"Mended {counted(int(dead.sum()), 'dead detector')} from the neighbours: {named}.")
    if stray := int(gaps[:, ~dead].sum()):
        remarks.notes.append(f"Replaced {counted(stray, 'value')} of NaN or infinity from the neighbours.")
    return _filled(np.where(dead | struck, np.nan, views))


def _less_air(views: np.ndarray, needed: bool, remarks: Remarks) -> np.ndarray:
    """Air is a margin that is level, and as low as any. If the beam's strength drifts, each view gets its own level."""
    scale, noise = _range(views), noise_level(views)
    lowest = min(np.median(margin) for margin in _margins(views))
    air = []
    for margin, wider in zip(_margins(views), _margins(views, 2), strict=True):
        slope = np.median(wider[:, margin.shape[1] :].mean(1) - margin.mean(1))
        if max(abs(slope), np.median(margin) - lowest) < _FLAT * scale / 2 + 2 * noise / len(views) ** 0.5:
            air.append(margin)
    if not air or lowest - np.quantile(views, 0.02) > 0.1 * scale + 3 * noise:
        if needed:
            remarks.warnings.append("No air shows beside the object, so its level is a guess. Give a flat field.")
        return views
    beside = np.hstack(air)
    level, drift = np.median(beside), np.median(beside, axis=1, keepdims=True)
    chance = 3 * noise / beside.shape[1] ** 0.5 + 1e-3 * scale
    together = len(air) == 2 and np.std(air[0].mean(1) - air[1].mean(1)) < drift.std()
    if together and drift.std() > chance:
        remarks.notes.append("Took each view's level from the air beside the object, because the beam drifts.")
        return views - drift
    if needed or abs(level) > 4 * noise / beside.size**0.5 + 1e-3 * scale:
        remarks.notes.append("Took the zero level from the air beside the object.")
        return views - level
    return views


def is_cut_off(views: np.ndarray) -> bool:
    """Whether the object reaches past the detector's ends in more than a few views."""
    ends = np.maximum(views[:, 0], views[:, -1])
    return bool(np.quantile(ends, 0.8) > _CUT_OFF * np.quantile(views, 0.999) + 3 * noise_level(views))
