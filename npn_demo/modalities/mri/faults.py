"""Faults in k-space: spikes, a constant offset, and lines that are out of order or run backwards.

k-space is complex (coils, H, W), `magnitude` its root sum of squares, and `samples` says where it was measured.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from .planes import combined, normalised

_SPIKE, _ALONE = 10, 4
"""A spike is this many times its surroundings' usual level, and their highest. Noise reaches 5 and 2."""
_MOST_SPIKES = 200
"""Bounds the time of the search."""
_DOT = 4
"""How far the dot that an offset leaves in the image must stand above all other fine detail. Chosen by hand."""
_DISORDER = 0.3
"""As a share of the range of the lines' log energy. The sound scans that were tried stay under 0.1."""
_ALTERNATION = 1.25
"""Sound scans gave 1.07 at most. An object that is its own mirror image gives 1 either way."""
_ECHO = 20
"""Over the usual sample. Below it noise may pass for lines that run backwards. Chosen by hand."""
_FEWEST_LINES = 12
"""With fewer lines, their order is not judged. Chosen by hand."""

_OFFSET = NoteKind(
    "Every sample holds the same constant, which shows as one bright dot in the image. It was kept, because a tiny "
    "object gives the same data as an offset in the receiver. If nothing is there, ignore the dot.",
    "warning",
)
_UNSORTED = NoteKind(
    "The energy of k-space does not fall smoothly from its centre across the {lines}, so the image is probably wrong. "
    "Sort the lines by their place in k-space, not by the time of their acquisition; or state the order of the axes, "
    'as in axes="row,coil,column".',
    "warning",
)


def _spikes_in_words(count: int, row: int, column: int) -> str:
    what = "a spike" if count == 1 else f"{count} spikes, the first"
    return f"Removed {what} at row {row + 1}, column {column + 1} of k-space."


_SPIKES = NoteKind(_spikes_in_words)


def without_spikes(kspace: np.ndarray, magnitude: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, list[Note]]:
    """Set spikes to zero, which is far nearer to their true value.

    A lone sample is a wave across the whole image, air and all, which no object gives.
    """
    if not (spikes := find_spikes(magnitude, samples)):
        return kspace, []
    kspace = kspace.copy()
    kspace[:, *np.transpose(spikes)] = 0
    return kspace, [_SPIKES(count=len(spikes), row=spikes[0][0], column=spikes[0][1])]


def offset_warnings(kspace: np.ndarray, magnitude: np.ndarray, samples: np.ndarray) -> list[Note]:
    """A warning if the receiver seems to have added one value to every sample."""
    rough = uniform_filter(magnitude, 9, mode="wrap") / np.maximum(uniform_filter(1.0 * samples, 9, mode="wrap"), 0.01)
    faint = samples & (rough <= np.median(rough[samples]))
    values = kspace[:, faint].astype(complex)
    offsets = values.mean(1)
    if np.linalg.norm(offsets) <= 8 * np.linalg.norm(values.std(1)) / faint.sum() ** 0.5:
        return []
    left = (kspace - offsets[:, None, None].astype(np.complex64)) * samples
    if np.linalg.norm(offsets) * faint.sum() <= _DOT * combined(np.fft.fft2(left * faint)).max():
        return []
    return [_OFFSET()]


def line_warnings(kspace: np.ndarray) -> list[Note]:
    """Check the lines' direction and order, in centred k-space that is zero where it was not measured."""
    kspace = normalised(kspace)
    power = np.square(combined(kspace))
    has_an_echo = power.max() > _ECHO**2 * np.median(power[power > 0]) if power.any() else False
    for axis, name in ((1, "columns"), (0, "rows")):
        if has_an_echo and alternation(np.moveaxis(kspace[:4], axis + 1, 1)) > _ALTERNATION:
            # Which half runs backwards cannot be seen, and turning the wrong half would mirror the image.
            raise InputError(
                f"Every other one of the {name} of k-space runs backwards, as in EPI, which would leave a ghost in "
                "the image. Reverse those lines and correct their phase first."
            )
        if disorder(power.max(1 - axis)) > _DISORDER:
            return [_UNSORTED(lines=name)]
    return []


def disorder(peaks: np.ndarray) -> float:
    """How far the lines' strongest values are from falling alike on both sides of the centre, from 0 to 1."""
    lines = np.flatnonzero(peaks)
    if len(lines) < _FEWEST_LINES:
        return 0
    levels = np.log(peaks[lines])
    top = int(levels.argmax())
    span = max(levels[top] - np.median(levels), np.log(1000))
    sides = [(np.abs(lines[part] - lines[top]), levels[part]) for part in (np.s_[top::-1], np.s_[top:])]
    # A periodic grid rises again towards its far end, if the echo is off its middle.
    rise = max((own - np.minimum.accumulate(own))[far < 0.6 * len(peaks)].max() for far, own in sides)
    near = np.arange(2, min(12, sides[0][0][-1], sides[1][0][-1]))
    lopsided = abs(np.mean(np.interp(near, *sides[0]) - np.interp(near, *sides[1]))) if len(near) > 3 else 0
    return float(min(max(rise / 2, lopsided) / span, 1))


def alternation(lines: np.ndarray) -> float:
    """How much more alike neighbouring lines (coils, lines, samples) become when every other one is turned round."""
    seen = np.asarray(lines.any((0, 2)))
    firsts = np.flatnonzero(seen[:-1] & seen[1:])
    firsts = firsts[np.argsort(np.abs(firsts - len(seen) // 2))[:64]]
    if len(firsts) < _FEWEST_LINES:
        return 0

    def profiles(chosen: np.ndarray) -> np.ndarray:
        values = np.fft.fft(chosen)
        return values / (np.linalg.norm(values, axis=(0, 2), keepdims=True) + 1e-30)

    here = profiles(lines[:, firsts])
    as_given, turned = (
        sum(np.abs((here * profiles(other).conj())[:, firsts % 2 == odd].sum((0, 1))).sum() for odd in (0, 1))
        for other in (lines[:, firsts + 1], lines[:, firsts + 1, ::-1])
    )
    return float(turned / max(as_given, 1e-30))


def find_spikes(magnitude: np.ndarray, samples: np.ndarray) -> list[tuple[int, int]]:
    """The rows and columns of isolated wild samples, which a spark near the scanner leaves."""
    rows, columns = (np.flatnonzero(samples.any(axis)) for axis in (1, 0))
    sizes, seen = magnitude[np.ix_(rows, columns)], samples[np.ix_(rows, columns)] & (magnitude > 0)[rows][:, columns]
    logs = np.log(np.where(seen, sizes, 1))
    usual = uniform_filter(logs, 7, mode="wrap") / np.maximum(uniform_filter(1.0 * seen, 7, mode="wrap"), 0.01)
    echo = np.array(np.unravel_index(np.where(seen, usual, -np.inf).argmax(), sizes.shape))
    suspects, spikes = np.argwhere(seen & (logs - usual > np.log(_SPIKE))), []
    reach = np.arange(-4, 5)
    for place in suspects[:_MOST_SPIKES]:
        apart = np.abs((place - echo + np.array(sizes.shape) // 2) % sizes.shape - np.array(sizes.shape) // 2)
        # Straight edges leave streaks along the axes, of which scattered samples catch single points.
        if apart.max() <= 4 or (apart.min() <= 3 and seen.mean() < 0.9):
            continue
        around = sizes[np.ix_(*((at + reach) % side for at, side in zip(place, sizes.shape, strict=True)))].copy()
        around[4, 2:7] = around[2:7, 4] = 0
        size, at = sizes[tuple(place)], (rows[place[0]], columns[place[1]])
        if size > _ALONE * around.max() and not _has_a_twin(magnitude, at, (rows[echo[0]], columns[echo[1]])):
            spikes.append(at)
    return spikes


def _has_a_twin(magnitude: np.ndarray, at: tuple[int, int], echo: tuple[int, int]) -> bool:
    """Whether a like peak lies opposite, across the echo. A grating gives such pairs; a spike does not."""
    sides = zip(at, echo, magnitude.shape, strict=True)
    opposite = magnitude[np.ix_(*((2 * centre - own + np.arange(-4, 5)) % side for own, centre, side in sides))]
    return bool(magnitude[at] / 2 < opposite.max() < 2 * magnitude[at])
