"""A scan restored into files, by one process or a group, with no more than a batch of slices in memory."""

import contextlib
import functools
import hashlib
import io
import json
import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.files import write_atomically
from ..core.notes import quoted
from ..core.processes import ProcessGroup
from ..solve import finish
from .output import ScanFiles
from .restorer import Restorer
from .slices import Plan, Slice
from .summary import summarise

PARTS_FORMAT = 2
_ARRAYS, _PLAIN = ("image", "doubt", "affine"), ("iterations", "failure")
Working = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]
"""Shows progress. Given a title and a count of parts, its context gives a function to call after each part."""


class Written(NamedTuple):
    record: dict[str, Any]
    reused: int
    """How many slices an earlier command had finished."""


def quietly(title: str, total: int | None) -> AbstractContextManager[Callable[[], None]]:
    """A `Working` that shows nothing."""
    return contextlib.nullcontext(lambda: None)


class Parts:
    """Finished slices, in a hidden folder beside the output, from which a stopped command resumes.

    `key` identifies the request. Slices that were saved under another key are never read.
    """

    def __init__(self, out: Path, key: str) -> None:
        self.folder = out.with_name(f".{out.name[:100]}.slices")
        self._stem = hashlib.sha256(f"{PARTS_FORMAT} {key}".encode()).hexdigest()[:16]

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

    def each(self, numbers: Iterable[int]) -> Iterator[Slice]:
        return map(self.load, numbers)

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

    def to_do(self) -> list[int]:
        return [number for number in self.scan.numbers if not self.parts.has(number)]

    def keep(self, slices: list[Slice], advance: Callable[[], None]) -> None:
        for each in slices:
            self.parts.save(each)
            advance()

    def write(self, plan: Plan) -> dict[str, Any]:
        slices = functools.partial(self.parts.each, self.scan.numbers)
        try:
            summary = summarise(plan, self.scan.numbers, slices())
        except InputError:
            self.parts.clear()
            raise
        record = self.files.write(plan, summary, slices)
        if not summary.failed:
            self.parts.clear()
        return record


def restore_to(
    out: Path,
    scan: Restorer,
    group: ProcessGroup | None = None,
    working: Working = quietly,
    inputs: Iterable[Path] = (),
    report: Callable[[str], None] | None = None,
) -> Written:
    """Restore `scan` into `out`. Every process of `group` calls this and reads the input, and only the leader writes.

    `inputs` are further files that must not be replaced. `report` is told where an earlier result was kept.
    """
    group = group or ProcessGroup()
    with _Leader() as leader:
        if record := group.from_leader(lambda: leader.begin(out, scan, inputs, report)):
            return Written(record, len(scan.numbers))
        to_do = group.from_leader(leader.to_do)
        with working("Reading and calibrating", None):
            plan = group.from_leader(lambda: finish(scan.plan()))
        batches = scan.batches(to_do, group.size)
        with working("Restoring", len(to_do) if len(to_do) > 1 else None) as advance:
            for start in range(0, len(batches), group.size):
                mine = batches[start + group.rank : start + group.rank + 1]
                done = group.to_leader(finish(scan.restore(plan, mine[0])) if mine else [])
                group.from_leader(functools.partial(leader.keep, done, advance))
        with working("Writing", None):
            return Written(group.from_leader(lambda: leader.write(plan)), len(scan.numbers) - len(to_do))
