"""The axes of a file: their names as a user states them, and which position to take on each."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..core.errors import InputError, unknown
from ..core.notes import Note, NoteKind

_SYNONYMS = {"col": "column", "readout": "row", "line": "column", "time": "frame", "angle": "view", "color": "colour"}
_FROM_THE_MIDDLE = ("slice", "page", "channel")
"""On these axes the middle position is the default. On all others the first is."""
_TOOK = NoteKind("Took {axis} {number} of {count}.")
_TOOK_SLICE = NoteKind(_TOOK.wording, of_one_slice=True)


class Picker:
    """Tells a reader which position to take on each axis of images, and records the axes that it asks about."""

    def __init__(self, number: int | None = None, position: Mapping[str, int] | None = None) -> None:
        self.number, self.wanted = number, position or {}
        self.notes: list[Note] = []
        self._taken: dict[str, tuple[int, int]] = {}
        self._numbered: str | None = None

    def numbered(self, axis: str, count: int) -> int:
        """The index to take on the axis along which the user's slice number counts."""
        self._numbered = self._take(axis, count, self.number, _TOOK if axis == "echo" else _TOOK_SLICE)
        return self._taken[self._numbered][0]

    def other(self, axis: str, count: int) -> int:
        """The index to take on any further axis."""
        return self._taken[self._take(axis, count, None, _TOOK)][0] if count > 1 else 0

    def result(self) -> tuple[dict[str, int], dict[str, int]]:
        """The length of each axis, and the index that was taken on it. The numbered axis comes first."""
        if self._numbered is None:
            self.numbered("slice", 1)
        names = sorted(self._taken, key=lambda name: name != self._numbered)
        return {name: self._taken[name][1] for name in names}, {name: self._taken[name][0] for name in names}

    def _take(self, axis: str, count: int, number: int | None, note: NoteKind) -> str:
        """Record a choice, under the name that is returned: a second axis of frames becomes "frame 2"."""
        repeats = sum(name.startswith(axis) for name in self._taken)
        name = f"{axis} {repeats + 1}" if repeats else axis
        default = count // 2 if axis in _FROM_THE_MIDDLE else 0
        index = self.wanted.get(name, default if number is None else number - 1)
        if not 0 <= index < count:
            raise InputError(f"There is no {axis} {index + 1}. Choose from 1 to {count}.")
        self._taken[name] = index, count
        if count > 1:
            self.notes.append(note(axis=axis, number=index + 1, count=count))
        return name


class Vocabulary(NamedTuple):
    """The names that the axes of one kind of array must have, and those that they may have."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]


def named_axes(text: str, shape: Sequence[int], known: Vocabulary, unnamed: int | None = None) -> dict[str, int]:
    """Parse text such as "row,coil,column" into the axis that each name stands for.

    Axes of length one may go without a name, and so may the axis `unnamed`.
    """
    if not isinstance(text, str):
        raise InputError(f"axes must be text, such as {','.join(known.needed)!r}.")
    words = [_name(word, known) for word in re.findall(r"[^\s,;:()\[\]'\"]+", text.lower())]
    if twice := next((word for word in words if words.count(word) > 1), None):
        raise InputError(f"axes names {twice!r} twice. Give each axis its own name.")
    if lacking := next((word for word in known.needed if word not in words), None):
        raise InputError(f"axes must name {' and '.join(known.needed)}, and {lacking!r} is missing.")
    every, long = range(len(shape)), [axis for axis, side in enumerate(shape) if side > 1]
    for axes in (every, long, *([axis for axis in some if axis != unnamed] for some in (every, long))):
        if len(axes) == len(words):
            return dict(zip(words, axes, strict=True))
    raise InputError(
        f"axes names {len(words)} axes, but the array is {'×'.join(map(str, shape))}. "
        f"Name each in order, from: {', '.join(known.needed + known.optional)}."
    )


def _name(word: str, known: Vocabulary) -> str:
    names = known.needed + known.optional
    for form in (word, word.removesuffix("s"), word.removesuffix("es")):
        if (name := _SYNONYMS.get(form, form)) in names:
            return name
    raise unknown("axis", word, names)


def spelled(axes: Mapping[str, int]) -> str:
    """The option that states this order of axes, for a message."""
    return f'axes="{",".join(sorted(axes, key=axes.__getitem__))}"'
