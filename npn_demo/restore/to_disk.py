"""Scans restored into files, by one process or a group, with no more than a batch of images in memory.

Each finished image is saved at once, so that a stopped command resumes.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.files import write_atomically
from ..core.notes import NoteKind, quoted
from ..core.processes import ProcessGroup
from ..solve import finish
from ..storage.migrations import earlier_parts, migrated_part
from .output import ScanFiles, inputs_of
from .restorer import Job, Restorer, restore_together
from .summary import Plan, Slice, affine_of, summarise

_PARTS_FORMAT = 2
_ARRAYS, _PLAIN = ("image", "doubt", "affine", "alpha"), ("iterations", "failure")

_SAME = 0.03
"""The relative difference up to which two images count as the same. Chosen by hand: with the same request,
the last release differed from this one by 0.1% to 0.9% on small MRI, CT and photo stacks."""
_CLOCK_ERROR = 60
"""Seconds by which the input's and the output's disks may disagree on the time. Chosen by hand."""
_TAKEN_OVER = NoteKind(
    "Some slices were restored by an earlier release, which did not record its settings. One was restored again, and "
    "differs by {difference:.1%}, which is little."
)

Working = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]
"""Shows progress. Given a title and a count of parts, its context gives a function to call after each part."""


class Parts:
    """Finished slices, in a hidden folder beside the output, from which a stopped command resumes.

    `key` identifies the request. Slices that were saved under another key are never read.
    """

    def __init__(self, out: Path, key: str) -> None:
        self.folder = out.with_name(f".{out.name[:100]}.slices")
        self._stem = hashlib.sha256(f"{_PARTS_FORMAT} {key}".encode()).hexdigest()[:16]

    def _file(self, number: int) -> Path:
        return self.folder / f"{self._stem}-{number}.npz"

    def save(self, done: Slice) -> None:
        arrays: dict[str, Any] = {name: values for name in _ARRAYS if (values := getattr(done, name)) is not None}
        plain = {name: getattr(done, name) for name in _PLAIN} | {"remarks": [note.to_json() for note in done.remarks]}
        np.savez(buffer := io.BytesIO(), **arrays, plain=json.dumps(plain))
        write_atomically(self._file(done.number), buffer.getvalue())

    def load(self, number: int) -> Slice:
        with np.load(self._file(number)) as held:
            arrays = {name: held[name] for name in _ARRAYS if name in held}
            plain = json.loads(str(held["plain"]))
        remarks = [quoted(*saved) for saved in plain.pop("remarks")]
        return Slice(number, **arrays, **plain, remarks=remarks)

    def has(self, number: int) -> bool:
        """Whether a slice is done. One that failed, or whose file is damaged, is not."""
        try:
            return self.load(number).failure is None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return False

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            for file in self.folder.iterdir():
                if re.fullmatch(r"[0-9a-f]{16}-\d+\.npz|\.[\w-]+\.part", file.name):  # a slice, or the draft of one
                    (shutil.rmtree if file.is_dir() else os.unlink)(file)
            self.folder.rmdir()


def _take_over(parts: Parts, scan: Restorer, plan: Plan) -> None:
    """Save as `parts` the slices of this request that an earlier release had finished.

    That release named its slices by a hash of the request and of its own installation, which no later one can repeat.
    So the brightest slice is restored again, and the rest are taken only if that one comes out the same.
    """
    if not scan.modality.is_scan and len(scan.first.series) > 1:
        return  # it counted the pages of such a file in another order
    # It clipped a picture to the networks' window, unless that was the file's own range.
    may_be_clipped = not scan.modality.is_scan and scan.first.white != 255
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
            if not (may_be_clipped and _is_clipped(each.image)):
                parts.save(replace(each, affine=affine, remarks=[*notes, *each.remarks]))


def _slices(files: dict[int, Path]) -> Iterator[Slice]:
    return (Slice(number, **fields) for number, file in files.items() if (fields := migrated_part(file)))


def _difference(before: Slice, again: Slice) -> float:
    if before.image is None or again.image is None or before.image.shape != again.image.shape:
        return np.inf
    if again.doubt is not None and before.doubt is None:
        return np.inf
    return float(np.linalg.norm(before.image - again.image) / (np.linalg.norm(before.image) + 1e-30))


def _is_clipped(image: np.ndarray | None) -> bool:
    return image is not None and any(np.count_nonzero(image == end) > 1 for end in (image.min(), image.max()))


class Written(NamedTuple):
    record: dict[str, Any]
    reused: int
    """How many images an earlier command had finished."""


def quietly(title: str, total: int | None) -> AbstractContextManager[Callable[[], None]]:
    """A `Working` that shows nothing."""
    return contextlib.nullcontext(lambda: None)


class _Leader(contextlib.ExitStack):
    """The steps that use the output's disk, which only the group's leader takes. It holds the lock until it exits."""

    def begin(
        self, out: Path, scan: Restorer, inputs: Iterable[Path], report: Callable[[str], None] | None
    ) -> dict[str, Any] | None:
        """Lock the output. Returns its record if there is nothing left to do."""
        self.scan, self.files = scan, ScanFiles(out, scan, inputs, report)
        self.parts = Parts(out, self.files.key)
        self.enter_context(self.files.output)
        return self.files.finished()

    def prepare(self) -> tuple[Plan, list[int]]:
        """The plan, and the images that are still to do."""
        _take_over(self.parts, self.scan, plan := finish(self.scan.plan()))
        return plan, [number for number in self.scan.numbers if not self.parts.has(number)]

    def write(self, plan: Plan) -> dict[str, Any]:
        try:
            summary = summarise(plan, self.scan.numbers, map(self.parts.load, self.scan.numbers))
        except InputError:
            self.parts.clear()
            raise
        record = self.files.write(summary, self.parts.load)
        if not summary.failed:
            self.parts.clear()
        return record


def restore_to(
    scans: Mapping[Path, Restorer],
    group: ProcessGroup | None = None,
    working: Working = quietly,
    inputs: Iterable[Path] = (),
    report: Callable[[str], None] | None = None,
) -> dict[Path, Written | InputError]:
    """Restore each scan into its file. One that fails gives its error, and does not stop the others.

    Every process of `group` calls this and reads the input, and only the leader writes. `inputs` are further files
    that must not be replaced. `report` is told where an earlier result was kept.
    """
    group, results = group or ProcessGroup(), dict[Path, Written | InputError]()
    begun: dict[Path, tuple[Plan, int]] = {}
    jobs: list[Job] = []
    with contextlib.ExitStack() as locks:
        leaders = {scan: locks.enter_context(_Leader()) for scan in scans.values()}
        for out, scan in scans.items():
            try:
                if record := group.from_leader(partial(leaders[scan].begin, out, scan, inputs, report)):
                    results[out] = Written(record, len(scan.numbers))
                    continue
                with working("Reading and calibrating", None):
                    plan, to_do = group.from_leader(leaders[scan].prepare)
                begun[out] = plan, len(scan.numbers) - len(to_do)
                jobs += [Job(scan, plan, number) for number in to_do]
            except InputError as error:
                results[out] = error

        def keep(asked: list[Job], done: list[Slice]) -> None:
            for job, each in zip(asked, done, strict=True):
                leaders[job.scan].parts.save(each)
                advance()

        batches = next(iter(scans.values())).batches(jobs, group.size)
        with working("Restoring", len(jobs) if len(jobs) > 1 else None) as advance:
            for start in range(0, len(batches), group.size):
                turn = batches[start : start + group.size]
                done = group.to_leader(finish(restore_together(turn[group.rank])) if group.rank < len(turn) else [])
                group.from_leader(partial(keep, [job for batch in turn for job in batch], done))
        for out, (plan, reused) in begun.items():
            try:
                with working("Writing", None):
                    results[out] = Written(group.from_leader(partial(leaders[scans[out]].write, plan)), reused)
            except InputError as error:
                results[out] = error
    return results
