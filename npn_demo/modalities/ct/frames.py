"""The angle of each projection in a folder, by the names of the files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files import read_text
from ...core.notes import Note, NoteKind
from ...io.archive import format_of
from ...io.archive.folder import NUMBER, is_a_counter, numbers_in
from ...io.archive.text import read_table

_ROUNDING = 0.06
"""In degrees. A name may hold its angle to one decimal place."""
_ANGLE_BEFORE, _ANGLE_AFTER = re.compile(r"(ang(le)?|theta|tilt|deg)[\s_=-]?$"), re.compile(r"[\s_]?(deg|°)")
_FROM_NAMES = NoteKind("Took each projection's angle from the name of its file.")
_BY_NAME = NoteKind("Matched the list of angles to the projections by their files' names.")


def of_frames(
    names: Sequence[str], angles: np.ndarray | None, listed: Path | None
) -> tuple[np.ndarray | None, list[Note]]:
    """The angles in the order of `names`. `angles` are those in the file `listed`, in its own order."""
    if angles is not None and listed is not None and (rows := _rows_of(names, listed, len(angles))) is not None:
        return angles[rows], [_BY_NAME()]
    stem = Path(names[-1]).stem.lower()
    for values, found in zip(numbers_in(names).T, NUMBER.finditer(stem), strict=False):
        before, after = stem[: found.start()], stem[found.end() :]
        is_labelled = bool(_ANGLE_BEFORE.search(before) or _ANGLE_AFTER.match(after))
        if not np.ptp(values) or (is_a_counter(values) and not (_ANGLE_AFTER.match(after) and angles is None)):
            continue
        if angles is None:
            # Decimals with no unit after them, over a likely arc, are no time and no counter.
            if is_labelled or ("." in found[0] and not after[:1].isalpha() and 20 <= np.ptp(values) <= 360):
                return values, [_FROM_NAMES()]
        elif angles.shape == values.shape and np.allclose(np.sort(angles), np.sort(values), 0, _ROUNDING):
            return np.sort(angles)[values.argsort().argsort()], [_BY_NAME()]
    return angles, []


def _rows_of(names: Sequence[str], listed: Path, count: int) -> list[int] | None:
    """For each file, the row of the list that names it. None if the list names none of them."""
    if format_of(listed) != "text" or not re.search(r"[a-zA-Z]", text := read_text(listed)):
        return None
    lines, numbers = text.splitlines(), read_table(text).lines
    if len(numbers) != count:
        return None
    # A name may be listed without its ending, unless it is then a mere number.
    known = {form.lower(): name for name in names for form in (name, Path(name).stem) if not NUMBER.fullmatch(form)}
    rows: dict[str, int] = {}
    for row, number in enumerate(numbers):
        cells = [
            cell.strip()
            for marks in (r"""[,;\t"'/\\]""", r"""[,;\s"'/\\]""")
            for cell in re.split(marks, lines[number - 1])
        ]
        name = next((known[cell.lower()] for cell in cells if cell.lower() in known), None)
        if name is not None and rows.setdefault(name, row) != row:
            raise InputError(
                f"{listed.name!r} names {name!r} twice, in lines {numbers[rows[name]]} and {number}. Keep one."
            )
    if rows and (absent := [name for name in names if name not in rows]):
        raise InputError(
            f"{listed.name!r} has no angle for {absent[0]!r}. Add it, or take that file out of the folder."
        )
    return [rows[name] for name in names] if rows else None
