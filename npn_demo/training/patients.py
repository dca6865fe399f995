"""Which training images belong to one patient, by their DICOM headers or else by their paths."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

_CONTRAST = re.compile(
    r"(?<![a-z0-9])((ax|sag|cor)?(t[12](w|ce|c|gd|pre|post|star)?|pdw?|flair)|dwi|adc|swi|mra|stir|mri?|ct|pet|axial|"
    r"coronal|sagittal|train(ing)?|val(idation)?|test)(?![a-z0-9])"
)
"""Words that name a kind of scan or a part of a data set, and so no patient."""
_COUNTER = re.compile(r"(im|img|image|slice|frame|echo|scan|series|run|ses|session|visit|vol|volume)-?\d*")


class Origin(NamedTuple):
    """What is known of where an image came from."""

    path: str
    """Of its file, or for one of a file's unrelated images, with its number."""
    is_scan: bool
    is_of_a_volume: bool
    identity: tuple[str, str]
    """As in `Scan`."""


def units_of(origins: Sequence[Origin]) -> list[str]:
    """For each image, a name that it shares with all those that a split must keep it with.

    That is its patient. If all images are of one patient, it is its volume.
    """
    by_path = _by_path(origins)
    named = [origin.identity[0] or unit for origin, unit in zip(origins, by_path, strict=True)]
    if len(set(named)) == 1:
        named = by_path
    # A DICOM series is one volume, whatever its files are called.
    firsts: dict[str, str] = {}
    return [
        firsts.setdefault(origin.identity[1], unit) if origin.identity[1] else unit
        for origin, unit in zip(origins, named, strict=True)
    ]


def _by_path(origins: Sequence[Origin]) -> list[str]:
    """A scan's patient is the shortest start of its path that is not the same for all, as in `PATIENT/SERIES/1.png`."""
    for pattern in (_CONTRAST, None):
        paths = [_parts(origin, pattern) for origin in origins]
        for depth in range(1, 1 + max(map(len, paths))):
            if len(set(starts := ["/".join(parts[:depth]) for parts in paths])) > 1:
                return _recurring(origins, paths, starts, depth) or starts
    return [""] * len(origins)


def _parts(origin: Origin, left_out: re.Pattern[str] | None) -> list[str]:
    """A scan's path, cut at each `/` and `_`, without its ending."""
    if not origin.is_scan:
        return [origin.path]
    path = re.sub(r"(\.[a-z]\w*)+$", "", origin.path.lower())
    parts = (part.strip("-. ") for part in re.split("[/_]", left_out.sub("", path) if left_out else path))
    return [part for part in parts if part] or [origin.path]


def _recurring(origins: Sequence[Origin], paths: list[list[str]], starts: list[str], depth: int) -> list[str] | None:
    """The patients of `SERIES/PATIENT.nii`: a later part that recurs under the starts, and has more values than they.

    A counter is no patient, and nor is a name with a number in it, if its file holds one slice.
    """
    for place in range(depth, min(map(len, paths))):
        names, under = [parts[place] for parts in paths], defaultdict(set)
        for name, start, origin in zip(names, starts, origins, strict=True):
            if not _COUNTER.fullmatch(name) and (origin.is_of_a_volume or not re.search(r"\d", name)):
                under[name].add(start)
        if len(under) > len(set(starts)) and any(len(each) > 1 for each in under.values()):
            return names
    return None
