"""From what a detector read to line integrals, (views, detectors), that are zero in air.

Dead detectors, frames with no beam, and zingers, which stray rays leave in single pixels, are found on the way.
"""

from typing import Literal

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from ...core.errors import InputError
from ...core.notes import Note, NoteKind

Reading = Literal["counts", "negated", "plain"]

# These five shares were chosen by hand, to catch each fault and to leave sound scans alone.
_STARVED = 0.005
"""Of the counts, which may lie at the dark level."""
_FLAT = 0.02
"""Of the sinogram's range, by which a margin of air may slope."""
_CUT_OFF = 0.2
"""Of the sinogram's peak, which the outermost detectors may reach."""
_BLANK = 0.05
"""Of a usual view's contrast, below which a view shows no object."""
_ZINGER = 0.08
"""Of the sinogram's range, beyond eight times its noise, by which a zinger lies below its neighbours."""
_AROUND = np.array([(view, detector) for view in (-1, 0, 1) for detector in (-1, 0, 1) if view or detector])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:8])) + (", …" if len(numbers) > 8 else "")


def _zingers_in_words(count: int) -> str:
    return f"Replaced {counted(count, 'zinger')} (pixels hit by a stray ray) from the neighbours."


def _dead_in_words(detectors: list[int]) -> str:
    return f"Mended {counted(len(detectors), 'dead detector')} from the neighbours: {listed(detectors)}."


def _gaps_in_words(count: int) -> str:
    return f"Replaced {counted(count, 'value')} of NaN or infinity from the neighbours."


_ZINGERS, _DEAD, _GAPS = NoteKind(_zingers_in_words), NoteKind(_dead_in_words), NoteKind(_gaps_in_words)
_NEGATED = NoteKind("Changed the sinogram's sign, because the object lay below the air's level.")
_COUNTS = NoteKind("Read the values as counts, and took −log of the transmission, with {fields}.")
_DRIFT = NoteKind("Took each projection's level from the air beside the object, because the beam drifts.")
_ZERO_LEVEL = NoteKind("Took the zero level from the air beside the object.")
_NO_AIR = NoteKind("No air shows beside the object, so its level is a guess. Give a flat field.", "warning")
_TOO_DARK = NoteKind(
    "{share:.0%} of the counts are no higher than the dark level, so the densest parts will come out too faint. Check "
    "the dark field, and that the file holds counts.",
    "warning",
)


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
    """Whether the values are counts, line integrals with their sign changed, or plain line integrals."""
    shadow = darker_inside(views)
    if flat is not None or dark is not None or (shadow and np.nanmedian(views) > max(0, -np.nanquantile(views, 0.02))):
        return "counts"
    return "negated" if shadow and np.nanmean(views) < np.nanmedian(_margins(views, 2)) else "plain"


def line_integrals(
    views: np.ndarray,
    flat: np.ndarray | None,
    dark: np.ndarray | None,
    notes: list[Note],
    reading: Reading | None = None,
) -> tuple[np.ndarray, bool]:
    """The mended line integrals of `views`, and whether `views` were counts."""
    reading = reading or reading_of(views, flat, dark)
    if are_counts := reading == "counts":
        views = _attenuation(views, flat, dark, notes)
    elif reading == "negated":
        views = -views
        notes.append(_NEGATED())
    views = _mended(views, notes)
    return _less_air(views, are_counts and flat is None, notes), are_counts


def _attenuation(views: np.ndarray, flat: np.ndarray | None, dark: np.ndarray | None, notes: list[Note]) -> np.ndarray:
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
        notes.append(_TOO_DARK(share=starved))
    fields = " and ".join(name for name, field in (("flat", flat), ("dark", dark)) if field is not None)
    used = f"the {fields} field{'s' if 'and' in fields else ''}" if fields else "no flat field"
    notes.append(_COUNTS(fields=used))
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
    """Replace each NaN by interpolating between its neighbours in the view."""
    views, detectors = views.copy(), np.arange(views.shape[1])
    for view in views:
        if (gaps := np.isnan(view)).all():
            raise InputError("A whole projection of the sinogram is NaN or infinite. Leave it out, with its angle.")
        view[gaps] = np.interp(detectors[gaps], detectors[~gaps], view[~gaps])
    return views


def _mended(views: np.ndarray, notes: list[Note]) -> np.ndarray:
    """Fill in dead detectors, zingers and NaN from their neighbours."""
    gaps = np.isnan(views)
    dead = gaps.all(0) | _dead(whole := _filled(views))
    struck = zingers(whole, noise_level(whole), _range(whole)) & ~dead
    if struck.any():
        notes.append(_ZINGERS(count=int(struck.sum())))
    if dead.any():
        notes.append(_DEAD(detectors=np.flatnonzero(dead).tolist()))
    if stray := int(gaps[:, ~dead].sum()):
        notes.append(_GAPS(count=stray))
    return _filled(np.where(dead | struck, np.nan, views))


def _less_air(views: np.ndarray, needed: bool, notes: list[Note]) -> np.ndarray:
    """Subtract the level of the air: a margin that is flat, and as low as any. If the beam drifts, do so by view."""
    scale, noise = _range(views), noise_level(views)
    lowest = min(np.median(margin) for margin in _margins(views))
    air = []
    for margin, wider in zip(_margins(views), _margins(views, 2), strict=True):
        slope = np.median(wider[:, margin.shape[1] :].mean(1) - margin.mean(1))
        if max(abs(slope), np.median(margin) - lowest) < _FLAT * scale / 2 + 2 * noise / len(views) ** 0.5:
            air.append(margin)
    if not air or lowest - np.quantile(views, 0.02) > 0.1 * scale + 3 * noise:
        if needed:
            notes.append(_NO_AIR())
        return views
    beside = np.hstack(air)
    level, drift = np.median(beside), np.median(beside, axis=1, keepdims=True)
    chance = 3 * noise / beside.shape[1] ** 0.5 + 1e-3 * scale
    together = len(air) == 2 and np.std(air[0].mean(1) - air[1].mean(1)) < drift.std()
    if together and drift.std() > chance:
        notes.append(_DRIFT())
        return views - drift
    if needed or abs(level) > 4 * noise / beside.size**0.5 + 1e-3 * scale:
        notes.append(_ZERO_LEVEL())
        return views - level
    return views


def is_cut_off(views: np.ndarray) -> bool:
    """Whether the object reaches past the detector's ends in more than a few views."""
    ends = np.maximum(views[:, 0], views[:, -1])
    return bool(np.quantile(ends, 0.8) > _CUT_OFF * np.quantile(views, 0.999) + 3 * noise_level(views))


def lost_views(views: np.ndarray) -> np.ndarray:
    """The views, as counts or as line integrals, that show no object or lie far off the others' level."""
    lost = np.isnan(views).all(1)
    known = np.where(np.isnan(views), np.nanmedian(views), views)
    levels = np.median(known, axis=1)
    shown = np.abs(known - levels[:, None]).mean(1)
    span = np.median(np.ptp(known, axis=1))
    lost |= (shown < _BLANK * np.quantile(shown, 0.75)) & (np.ptp(known, axis=1) < 4 * _BLANK * span + 1e-300)
    # With no beam, even a view's thinnest ray reads as denser than anything in the others.
    lost |= known.min(1) > np.quantile(known.max(1), 0.75) + span
    return lost if (~lost).sum() >= 2 else np.zeros(len(views), bool)


def zingers(views: np.ndarray, noise: float, span: float) -> np.ndarray:
    """The line integrals that lie far below their neighbours, and that no object can give.

    A ray along a crack lies as far below them. But it lets no more through than air does, and leaves the view's sum,
    which is the object's mass, as it is in the neighbouring views.
    """
    margin, padded = _ZINGER * span + 8 * noise, np.pad(views, ((1, 1), (2, 2)), "reflect")
    found = views < np.minimum(padded[1:-1, :-4], padded[1:-1, 4:]) - margin
    rows, columns = np.nonzero(found)
    around = np.sort(padded[rows[:, None] + 1 + _AROUND[:, 0], columns[:, None] + 2 + _AROUND[:, 1]], axis=1)
    # One neighbour may have been struck too.
    own, masses = views[rows, columns], views.sum(1)
    lack = median_filter(masses, 7, mode="mirror") - masses
    lacks_mass = lack[rows] > np.maximum((around[:, 4] - own) / 2, 5 * np.median(np.abs(lack)))
    is_impossible = lacks_mass | (own < np.quantile(views, 0.02) - margin)
    found[rows, columns] = (own < around[:, 1] - margin) & is_impossible
    return found
