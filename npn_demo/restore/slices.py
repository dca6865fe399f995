"""The slices of a restored file: which are wanted, the plan that they share, and the result for each."""

import contextlib
import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..core.errors import InputError
from ..core.notes import Note, Noted
from ..io import Scan
from ..modalities import Shared
from ..storage import PhotoFormat

Wanted = str | int | Iterable[int] | None


@dataclass(frozen=True, eq=False)
class Plan(Shared):
    """What all the slices share, with the solver's settings. One process makes it, and sends it to the others."""

    photo: PhotoFormat | None = None
    gamma: float | None = None
    """If it was chosen from the measurement."""
    strength_factor: float = 1.0
    """On the prior's default strength, chosen with `gamma`."""

    @classmethod
    def of(cls, shared: Shared, scan: Scan) -> "Plan":
        return cls(**vars(shared), photo=PhotoFormat(scan.white, scan.profile) if "colour" in scan.axes else None)


@dataclass(frozen=True, eq=False)
class Slice(Noted):
    """One slice's result."""

    number: int
    """From 1."""
    image: np.ndarray | None = None
    """float32 (C, H, W), in the plan's units. None if the slice is empty, or has failed."""
    doubt: np.ndarray | None = None
    affine: np.ndarray | None = None
    """That of the whole scan, as this slice's own position gives it."""
    iterations: int = 0
    remarks: Sequence[Note] = ()
    failure: str | None = None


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


def in_words(numbers: Sequence[int]) -> str:
    """Such as "Slices 1 to 4, 9"."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    said = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    return f"{'Slices' if len(numbers) > 1 else 'Slice'} {', '.join(said)}"
