"""From what a detector read to line integrals, (views, detectors), that are zero in air.

The detector's faults are mended on the way: dead detectors, frames with no beam, zingers, which stray rays leave in
single pixels, and stripes, which show as rings in the image.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import scipy.sparse
from scipy.ndimage import find_objects, gaussian_filter1d, label, median_filter
from scipy.sparse.linalg import spsolve

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...operators import Spread
from .sinogram import Sinogram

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

_LEAST_SPAN, _FEWEST_VIEWS = 120, 40
"""Over a shorter arc, a small part of the object near the axis stays on one detector too."""
_BANDS, _WIDEST = 9, 3
"""Bands of sorted values, and detectors in the widest stripe. Chosen by hand."""
_STRONGEST = 0.05
"""As a share of the sinogram's range. Anything stronger is a dead detector, or the object."""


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


def can_tell_stripes(angles: np.ndarray) -> bool:
    """Whether these views can tell a stripe from the object."""
    return len(angles) >= _FEWEST_VIEWS and Spread.of(angles).span >= _LEAST_SPAN


def without_rings(sinogram: Sinogram, axis: float) -> Sinogram:
    """Line integrals less the stripes of detectors that read a little high or low. With none, they hardly change.

    Each detector's values are sorted, and averaged in a few bands. The object then varies smoothly from one detector to
    the next, and a stripe does not.
    """
    count, order = len(sinogram.views), sinogram.views.argsort(axis=0)
    ranked = np.take_along_axis(sinogram.views, order, axis=0)
    bands = np.stack([part.mean(0) for part in np.array_split(ranked, _BANDS)])
    # Differences of so high an order hold next to nothing of the object. 924 is their gain on white noise.
    usual, most = np.median(np.abs(np.median(np.diff(bands, 6), axis=0))) / 0.6745 / 924**0.5, np.ptp(bands)
    stripes = _lone(_strong(bands, 4 * usual + 0.002 * most), axis).clip(-_STRONGEST * most, _STRONGEST * most)
    if usual > 1e-6 * most:
        stripes += [_faint(bends, usual) for bends in _in_most(np.diff(bands - stripes, 2))]
    places = (np.arange(count) + 0.5) * _BANDS / count - 0.5
    weights = np.stack([np.interp(places, np.arange(_BANDS), band) for band in np.eye(_BANDS)], axis=1)
    views = np.empty_like(ranked)
    np.put_along_axis(views, order, ranked - weights @ stripes, axis=0)
    return replace(sinogram, views=views)


def _in_most(bands: np.ndarray) -> np.ndarray:
    """The median over neighbouring bands: what most of them have in common."""
    return median_filter(bands, (7, 1), mode="reflect")


def _strong(bands: np.ndarray, least: float) -> np.ndarray:
    """Strong stripes: a step that a like step undoes a few detectors on. An object's edge has other steps beside it."""
    steps = np.diff(bands)
    steps = _in_most(steps - median_filter(steps, (1, 9), mode="nearest"))
    floor, stripes = (3 * median_filter(np.abs(steps), (1, 9), mode="nearest")).clip(least), np.zeros_like(bands)
    for width in range(_WIDEST, 0, -1):
        up, down = steps[:, :-width], -steps[:, width:]
        found = (np.abs(up - down) < 0.3 * np.abs(up + down)) & (np.abs(up + down) > 2 * floor[:, :-width])
        rows, columns = np.nonzero(found & (found.mean(0) > 0.5))
        for offset in range(1, width + 1):
            stripes[rows, columns + offset] = (up + down)[rows, columns] / 2
    return stripes


def _faint(bends: np.ndarray, usual: float) -> np.ndarray:
    """The likeliest white stripes of the `usual` size, given one band's second differences.

    Those count for less where they are large or smooth, and so are the object's.
    """
    smooth = gaussian_filter1d(gaussian_filter1d(bends, 2) ** 2, 2)
    doubt = (0.1 * usual) ** 2 + 9 * smooth + (np.abs(bends) - 8 * usual).clip(0) ** 2
    bend = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(len(bends), len(bends) + 2))
    weighted = bend.T @ scipy.sparse.diags_array(usual**2 / doubt)
    stripes = spsolve((weighted @ bend + scipy.sparse.eye_array(len(bends) + 2)).tocsc(), weighted @ bends)
    return stripes.clip(-4 * usual, 4 * usual)


def _lone(stripes: np.ndarray, axis: float) -> np.ndarray:
    """Drop the stripes that have a twin across the axis, as the wall of a centred pipe does, or a wire on the axis."""
    detectors = np.arange(stripes.shape[1])
    opposite = [np.rint(2 * axis - detectors + step).astype(int).clip(0, detectors[-1]) for step in (-1, 0, 1)]
    twin = np.max([stripes[:, other] * np.sign(stripes) for other in opposite], axis=0)
    return np.where(twin > 0.5 * np.abs(stripes), 0, stripes)
