"""A scan restored into files, by one process or a group, with no more than a batch of slices in memory."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..core.process_group import ProcessGroup
from ..solve import finish
from .kinds import Plan
from .output import Output
from .parts import Parts
from .restorer import Restorer
from .slices import Slice
from .summary import summarise

Working = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]
"""(title, parts) → a context that gives what to call after each part."""


class Written(NamedTuple):
    record: dict[str, Any]
    reused: int
    """How many slices an earlier command had finished."""


def quietly(title: str, total: int | None) -> AbstractContextManager[Callable[[], None]]:
    return contextlib.nullcontext(lambda: None)


class _Leader:
    """The part that needs the output's disk."""

    def __init__(self, scan: Restorer, out: Path, inputs: Iterable[Path]) -> None:
        self.scan, self.out, self.inputs = scan, out, inputs

    @functools.cached_property
    def output(self) -> Output:
        return Output(self.out, self.scan, self.inputs)

    @functools.cached_property
    def parts(self) -> Parts:
        return Parts(self.out, self.output.key)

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
        record = self.output.write(plan, summary, slices)
        if not summary.failed:
            self.parts.clear()
        return record


def restore_to(
    out: Path,
    scan: Restorer,
    group: ProcessGroup | None = None,
    working: Working = quietly,
    inputs: Iterable[Path] = (),
) -> Written:
    """Every process of the `group` calls this. Each reads the input, and the leader alone writes."""
    group, leader = group or ProcessGroup(), _Leader(scan, out, inputs)
    if record := group.from_leader(lambda: leader.output.finished()):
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
