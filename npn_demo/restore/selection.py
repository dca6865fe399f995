"""Which of a file's images are restored, in what order, and what messages call them."""

import contextlib
import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, product

import numpy as np

from ..core.errors import InputError
from ..storage import is_time

Wanted = str | int | Iterable[int] | None


class Selection(tuple[int, ...]):
    """The numbers of the wanted images, in the order of the output: the wanted slices of every echo, frame and so on.

    An image's number is its place in `Scan.positions()`, from 1. So in a file that holds only slices it is the slice's.
    """

    series: Mapping[str, int]
    slices: range
    """The wanted numbers on the first axis of `series`. It is the slices, unless the file has only one."""
    axes: dict[str, range]
    """The output's axes, with the file's numbers along each. The last is "slice"."""

    def __new__(cls, series: Mapping[str, int], wanted: Wanted) -> "Selection":
        (first, count), *others = series.items()
        spans = {first: chosen(wanted, count)} | {name: range(1, length + 1) for name, length in others}
        across = next((name for name in ("slice", "page") if name in series), "slice")
        # Slabs stay beside the slices, which they continue. Time is next, which makes it NIfTI's fourth axis.
        further = sorted((name for name in reversed(spans) if name != across), key=lambda a: (a == "slab", is_time(a)))
        order = [name for name in (*further, across) if name in spans]
        positions = (dict(zip(order, numbers, strict=True)) for numbers in product(*(spans[name] for name in order)))
        self = super().__new__(cls, (number_at(series, {a: n - 1 for a, n in each.items()}) for each in positions))
        self.series, self.slices = series, spans[first]
        self.axes = {name: spans[name] for name in further if len(spans[name]) > 1}
        self.axes["slice"] = spans.get(across, range(1, 2))
        return self

    def position(self, number: int) -> dict[str, int]:
        """Where an image lies on the file's axes, for `Scan.at`."""
        indices = np.unravel_index(number - 1, [*self.series.values()], order="F")
        return dict(zip(self.series, map(int, indices), strict=True))

    def slices_of(self, numbers: Iterable[int]) -> list[int]:
        """The slices in which these images lie."""
        return sorted({(number - 1) % next(iter(self.series.values())) + 1 for number in numbers})

    def in_words(self, numbers: Iterable[int]) -> str:
        """Name these images, as in "Slices 1 to 4, 9", or "Slice 2 of echo 1; Slices 2, 3 of echo 2"."""
        first, groups = next(iter(self.series)), defaultdict[str, list[int]](list)
        for number in numbers:
            (_, index), *others = self.position(number).items()
            groups[", ".join(f"{name} {at + 1}" for name, at in others)].append(index + 1)
        lists = [*groups.values()]
        if len(lists) == math.prod([*self.series.values()][1:]) and lists.count(lists[0]) == len(lists):
            return _in_words(first, sorted(lists[0]))
        said = [f"{_in_words(first, sorted(group))} of {where}" for where, group in groups.items()]
        return "; ".join(said if len(said) < 5 else [*said[:3], "and others"])


def number_at(series: Mapping[str, int], position: Mapping[str, int]) -> int:
    """The number of the image at a position."""
    return int(np.ravel_multi_index([position[name] for name in series], [*series.values()], order="F")) + 1


def chosen(wanted: Wanted, count: int) -> range:
    """Parse the wanted slices, which count from 1. Text is one number, or `first:last[:step]` with both included."""
    if wanted is None:
        return range(1, count + 1)
    numbers: Sequence[int] = ()
    if isinstance(wanted, int | np.integer) or (isinstance(wanted, str) and re.fullmatch(r"\s*\d{1,9}\s*", wanted)):
        numbers = [int(wanted)]
    elif isinstance(wanted, str):
        if match := re.fullmatch(r"(\d{0,9})[:-](\d{0,9})(?::([1-9]\d{0,8}))?", wanted.replace(" ", "")):
            numbers = range(int(match[1] or 1), int(match[2] or max(count, int(match[1] or 1))) + 1, int(match[3] or 1))
    elif isinstance(wanted, Iterable):
        with contextlib.suppress(TypeError):
            numbers = [operator.index(each) for each in wanted]
    step = numbers[1] - numbers[0] if len(numbers) > 1 else 1
    if numbers and not 1 <= numbers[0] <= numbers[-1] <= count and step > 0:
        slices = "1 slice" if count == 1 else f"{count} slices"
        raise InputError(f"The scan has {slices}, counted from 1. Choose from 1 to {count}.")
    if not numbers or step < 1 or list(numbers) != list(even := range(numbers[0], numbers[-1] + 1, step)):
        raise InputError(
            f"Cannot take the slices {str(wanted)[:40]!r}. Give the first and the last, as in 3:9, or rising numbers "
            "that are evenly spaced."
        )
    return even


def plural(axis: str) -> str:
    """The plural of an axis's name. That of "frame 2", a second axis of frames, is "frames" too."""
    return "echoes" if axis == "echo" else f"{axis.rstrip('0123456789 ')}s"


def _in_words(axis: str, numbers: Sequence[int]) -> str:
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    said = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    name = plural(axis) if len(numbers) > 1 else axis
    return f"{name.capitalize()} {', '.join(said)}"
