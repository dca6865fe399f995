"""The axes of a file: their names as a user states them, and which position to take on each."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from ..core.errors import InputError, unknown
from ..core.notes import Note, NoteKind

_SYNONYMS = {"col": "column", "readout": "row", "line": "column", "time": "frame", "angle": "view", "color": "colour"}
_FROM_THE_MIDDLE = ("slice", "page", "channel")
"""On these axes the middle position is the default. On all others the first is."""
_OF_IMAGES = ("slice", "frame", "echo", "channel")
_TOOK = NoteKind("Took {axis} {number} of {count}.", of_one_slice=True)
Value = TypeVar("Value")


class Picker:
    """Tells a reader which position to take on each axis of images, and records the axes that it asks about."""

    def __init__(
        self, number: int | None = None, position: Mapping[str, int] | None = None, found: dict[str, Any] | None = None
    ) -> None:
        self.number, self.wanted, self.found = number, position or {}, {} if found is None else found
        self.notes: list[Note] = []
        self._taken: dict[str, tuple[int, int]] = {}
        self._numbered: str | None = None

    def once(self, name: str, find: Callable[[], Value]) -> Value:
        """What `find` gave for the file's first image. A guess or a listing then holds for all, and is made once."""
        if name not in self.found:
            self.found[name] = find()
        return self.found[name]

    def among(self, axes: Sequence[tuple[str, int]]) -> list[int]:
        """The index to take on each (axis, length). A slice's number counts along the slices, or else the first."""
        long = [place for place, (_, count) in enumerate(axes) if count > 1]
        first = min(long, key=lambda place: axes[place][0] not in ("slice", "page"), default=None)
        taken = {} if first is None else {first: self.numbered(*axes[first])}
        taken |= {place: self.other(*axes[place]) for place in long[::-1] if place != first}
        return [taken.get(place, 0) for place in range(len(axes))]

    def numbered(self, axis: str, count: int) -> int:
        """The index to take on the axis along which the user's slice number counts."""
        self._numbered = self._take(axis, count, self.number)
        return self._taken[self._numbered][0]

    def other(self, axis: str, count: int) -> int:
        """The index to take on any further axis."""
        return self._taken[self._take(axis, count, None)][0] if count > 1 else 0

    def result(self) -> tuple[dict[str, int], dict[str, int]]:
        """The length of each axis, and the index that was taken on it. The numbered axis comes first."""
        if self._numbered is None:
            self.numbered("slice", 1)
        names = sorted(self._taken, key=lambda name: name != self._numbered)
        return {name: self._taken[name][1] for name in names}, {name: self._taken[name][0] for name in names}

    def _take(self, axis: str, count: int, number: int | None) -> str:
        """Record a choice, under the name that is returned: a second axis of frames becomes "frame 2"."""
        repeats = sum(name.startswith(axis) for name in self._taken)
        name = f"{axis} {repeats + 1}" if repeats else axis
        default = count // 2 if axis in _FROM_THE_MIDDLE else 0
        index = self.wanted.get(name, default if number is None else number - 1)
        if not 0 <= index < count:
            raise InputError(f"There is no {axis} {index + 1}. Choose from 1 to {count}.")
        self._taken[name] = index, count
        if count > 1:
            self.notes.append(_TOOK(axis=axis, number=index + 1, count=count))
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
    words = [_name(word, known) for word in _words(text)]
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


def index_in_stack(text: str, shape: Sequence[int], pick: Picker) -> tuple[int | slice, ...]:
    """The index of one measurement in a stack of them. `text` names the first axes, or all.

    Slices, frames, echoes and channels are the stack's. An axis of any other name belongs to the measurement.
    """
    names = [_name(word, Vocabulary((), _OF_IMAGES), "") for word in _words(text)]
    if len(names) > len(shape) or len(list(filter(None, names))) >= max(1, len(shape)):
        raise InputError(
            f"axes names {len(names)} axes, but the array is {'×'.join(map(str, shape))}. Name the axes of the stack "
            f"as {', '.join(_OF_IMAGES)}, and leave at least one for the measurement."
        )
    taken = pick.among([(name, count if name else 1) for name, count in zip(names, shape, strict=False)])
    return tuple(index if name else slice(None) for name, index in zip(names, taken, strict=True))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;:()\[\]'\"]+", text.lower())


def _name(word: str, known: Vocabulary, otherwise: str | None = None) -> str:
    names = known.needed + known.optional
    for form in (word, word.removesuffix("s"), word.removesuffix("es")):
        if (name := _SYNONYMS.get(form, form)) in names:
            return name
    if otherwise is None:
        raise unknown("axis", word, names)
    return otherwise


def spelled(axes: Mapping[str, int]) -> str:
    """The option that states this order of axes, for a message."""
    return f'axes="{",".join(sorted(axes, key=axes.__getitem__))}"'
