"""One image of a radial or spiral scan from a scanner's list of readouts."""

from typing import Any

import numpy as np

from ....core.errors import InputError
from ....io.scan import Scan
from ..readouts import Readouts
from .shots import scan_of
from .trajectory import NeedsTrajectory, check_finite, forms_of, heights_of, spokes_in_order


def read(
    listed: Readouts, numbers: np.ndarray, given: np.ndarray | str | None, weights: np.ndarray | None, **known: Any
) -> Scan:
    """Read the readouts with these `numbers`. A `given` trajectory takes the place of the file's.

    `weights` are those of each readout in a slice of a stack. `known` are further fields of the `Scan`.
    """
    heads = listed.heads[numbers]
    if np.ptp(heads["samples"]) or np.ptp(heads["coils"]):
        raise InputError("its readouts differ in their coils or their length. Save one scan on its own.")
    stack = None if weights is None else (heads["partition"], weights)
    stored = listed.places(numbers) if listed.places and given is None else None
    if stored is not None:
        check_finite(stored)
        heights_of(stored, 1)  # refuses a true 3-D one. The counters say which partition a readout is of
        places = stored[0] + 1j * stored[1]
    elif (given := "golden" if given is None and listed.encoding.trajectory == "goldenangle" else given) is None:
        raise NeedsTrajectory("as its header says")
    elif isinstance(given, str):
        shots = _shot_numbers(heads)
        central = np.flatnonzero(heads["partition"] == _central_partition(listed, heads))
        firsts = central[np.unique(shots[central], return_index=True)[1]]
        values = np.zeros((shots.max() + 1, heads["samples"][0]), complex)
        values[shots[np.sort(firsts)]] = [coils[0] for coils in listed.samples(numbers[np.sort(firsts)])]
        spokes, note = spokes_in_order(given, np.nan_to_num(values))
        places, known = spokes[shots], known | {"unit": False, "remarks": (*known["remarks"], note)}
    else:
        places = _matched(given, heads)
    return scan_of(listed.samples(numbers), places, int(heads["coils"][0]), stack, **known)


def _central_partition(listed: Readouts, heads: np.ndarray) -> int:
    partitions = np.unique(heads["partition"])
    stated = listed.encoding.centres[1]
    return int(stated if stated and stated in partitions else partitions[len(partitions) // 2])


def _shot_numbers(heads: np.ndarray) -> np.ndarray:
    """Which shot each readout is: its line's rank, or its place in its partition if lines have no numbers."""
    if np.ptp(heads["line"]):
        return np.unique(heads["line"], return_inverse=True)[1]
    shots = np.zeros(len(heads), int)
    for partition in np.unique(heads["partition"]):
        own = heads["partition"] == partition
        shots[own] = np.arange(own.sum())
    return shots


def _matched(given: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """The places of each readout, from an array with one row or column for each shot."""
    check_finite(given)
    shots = _shot_numbers(heads)
    wanted = (int(shots.max()) + 1, int(heads["samples"][0]))
    for parts in forms_of(given):
        for turned in (parts, parts.swapaxes(1, -1)):
            if turned.shape[1:] == wanted:
                heights_of(turned, 1)
                return (turned[0] + 1j * turned[1])[shots]
    raise InputError(
        f"The trajectory does not match its data: it is {'×'.join(map(str, given.shape))}, and the scan has "
        f"{wanted[0]} shots of {wanted[1]} samples."
    )
