"""Scans restored into files, by one process or a group, with no more than a batch of images in memory."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..core.processes import ProcessGroup
from ..solve import finish
from .output import ScanFiles
from .parts import Parts
from .restorer import Job, Restorer, restore_together
from .resuming import take_over
from .slices import Plan, Slice
from .summary import summarise

Working = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]
"""Shows progress. Given a title and a count of parts, its context gives a function to call after each part."""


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
        take_over(self.parts, self.scan, plan := finish(self.scan.plan()))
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
