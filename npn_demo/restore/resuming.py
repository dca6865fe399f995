"""Takes over the slices of a restore that an earlier release began.

That release named its slices by a hash of the request and of its own installation, which no later one can repeat. So
the brightest slice is restored again, and the rest are taken only if that one comes out the same.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.notes import NoteKind
from ..solve import finish
from ..storage.migrations import earlier_parts, migrated_part
from .output import inputs_of
from .parts import Parts
from .restorer import Restorer
from .slices import Plan, Slice, affine_of

_SAME = 0.03
"""The relative difference up to which two images count as the same. Chosen by hand: with the same request,
that release differed from this one by 0.1% to 0.9% on small MRI, CT and photo stacks."""
_CLOCK_ERROR = 60
"""Seconds by which the input's and the output's disks may disagree on the time. Chosen by hand."""
_TAKEN_OVER = NoteKind(
    "Some slices were restored by an earlier release, which did not record its settings. One was restored again, and "
    "differs by {difference:.1%}, which is little."
)


def take_over(parts: Parts, scan: Restorer, plan: Plan) -> None:
    """Save the earlier release's slices that belong to this request as `parts`."""
    if not scan.modality.is_scan and len(scan.first.series) > 1:
        return  # it counted the pages of such a file in another order
    for files in earlier_parts(parts.folder):
        changed = max(file.stat().st_mtime for file in inputs_of(scan)) - _CLOCK_ERROR
        files = {n: file for n, file in files.items() if n in scan.numbers and file.stat().st_mtime > changed}
        files = {number: file for number, file in files.items() if not parts.has(number)}
        sizes = {each.number: float(np.linalg.norm(each.image)) for each in _slices(files) if each.image is not None}
        if not sizes:
            continue
        (before,) = _slices({(number := max(sizes, key=sizes.__getitem__)): files[number]})
        (again,) = finish(scan.restore(plan, [number]))
        if (difference := _difference(before, again)) > _SAME:
            continue
        notes = [*(note for note in again.remarks if note.kind.severity == "note"), _TAKEN_OVER(difference=difference)]
        for each in _slices(files):
            try:
                affine = affine_of(scan.read(each.number))
            except InputError:
                continue
            if not _is_clipped(each, scan):
                parts.save(replace(each, affine=affine, remarks=[*notes, *each.remarks]))


def _slices(files: dict[int, Path]) -> Iterator[Slice]:
    return (Slice(number, **fields) for number, file in files.items() if (fields := migrated_part(file)))


def _difference(before: Slice, again: Slice) -> float:
    if before.image is None or again.image is None or before.image.shape != again.image.shape:
        return np.inf
    if again.doubt is not None and before.doubt is None:
        return np.inf
    return float(np.linalg.norm(before.image - again.image) / (np.linalg.norm(before.image) + 1e-30))


def _is_clipped(done: Slice, scan: Restorer) -> bool:
    """That release clipped a picture to the networks' window, which leaves many pixels at its lowest or highest."""
    if done.image is None or scan.modality.is_scan or scan.first.white == 255:  # there the window was the file's range
        return False
    return any(np.count_nonzero(done.image == end) > 1 for end in (done.image.min(), done.image.max()))
