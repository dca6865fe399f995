"""The order of an array's axes, as a user states it: "row,coil,column"."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..core.errors import InputError, unknown

_SYNONYMS = {"col": "column", "readout": "row", "line": "column", "time": "frame", "angle": "view", "color": "colour"}


class Vocabulary(NamedTuple):
    needed: tuple[str, ...]
    optional: tuple[str, ...]


KSPACE = Vocabulary(("row", "column"), ("coil", "slice", "echo", "frame", "partition", "part"))
"""A partition is the third axis of 3-D k-space, and a part is real or imaginary."""
SINOGRAM = Vocabulary(("view", "detector"), ("slice",))
PICTURE = Vocabulary(("row", "column"), ("slice", "frame", "colour"))


def named_axes(text: str, shape: Sequence[int], known: Vocabulary, unnamed: int | None = None) -> dict[str, int]:
    """The axis that each name stands for. Axes of length one may go without a name, and so may the axis `unnamed`."""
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
    """What to type for this reading."""
    return f'axes="{",".join(sorted(axes, key=axes.__getitem__))}"'
