"""A scan's angles: in a file of their own, wherever the scan's file keeps them, or in the names of its frames."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files import AnyPath, check_file, read_text
from ...core.limits import MEGABYTE
from ...core.notes import Note, NoteKind
from ...io.archive import Archive, format_of, open_arrays
from ...io.archive.folder import NUMBER, is_a_counter, numbers_in
from ...io.archive.text import Table, read_table
from .geometry import MOST

_PLAIN = ("angles", "theta", "angle", "thetas", "angles_deg", "degrees", "rotation_angle", "projection_angles")
NAMES = (*_PLAIN, "angles_rad", "theta_rad", "theta_deg", "radians")
"""What an array of angles is called in a file."""
_STARTS = ("rotation_start", "angle_start", "start_angle", "theta_start", "first_angle")
_STEPS = ("rotation_step", "angle_step", "angular_step", "theta_step", "angle_increment")
_COUNTS = ("num_angles", "number_of_angles", "n_angles", "num_projections")
_ANGLE_TITLE = re.compile(r"(?<!r)ang|theta|θ|deg|rad(?!iu)|winkel", re.IGNORECASE)
_MOTOR = re.compile(r"(theta|angle|omega|(?<![a-z])rot)(?!.{0,20}(axis|cent))", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)
_RANGE = re.compile(r"\[?\s*(-?[\d.]+)\s*:\s*(?:(-?[\d.]+)\s*:\s*)?(-?[\d.]+)\s*\]?\s*;?")
_LARGEST_FILE = MEGABYTE
"""About 250 characters for each of the most angles that are allowed."""
_REPEATED = NoteKind("Left out {count} angles that repeat at the ends, as for flat fields.")
_TITLE = NoteKind("Took the 0 above the angles as their column's title, as pandas writes it.")

_ROUNDING = 0.06
"""In degrees. A name may hold its angle to one decimal place."""
_ANGLE_BEFORE, _ANGLE_AFTER = re.compile(r"(ang(le)?|theta|tilt|deg)[\s_=-]?$"), re.compile(r"[\s_]?(deg|°)")
_FROM_NAMES = NoteKind("Took each projection's angle from the name of its file.")
_BY_NAME = NoteKind("Matched the list of angles to the projections by their files' names.")


def read_angles(path: AnyPath) -> np.ndarray:
    """Read angles from an array, a plain or a numbered list, MATLAB's `0:0.5:90`, or a table's angle column.

    Angles that the file names as radians become degrees.
    """
    if format_of(file := check_file(path, 2**62)) != "text":
        with open_arrays(file, most_pixels=MOST**2 // 16) as archive:
            name = archive.pick("angles", None, NAMES)
            if archive.arrays[name].size > 16 * MOST:
                raise InputError(f"{file.name!r} holds far more than the limit of {MOST:,} angles.")
            return _stated(archive, name)
    text = read_text(check_file(file, _LARGEST_FILE))
    try:
        above, _, last = text.strip().rpartition("\n")
        if len(last) < 80 and (span := _RANGE.fullmatch(last.strip())) and not re.search(r"(?m)^ *-?\d", above):
            return _counted_out(*Table([list(span.groups("1"))], [1], []).numbers().real)
        angles, title = _column(read_table(text))
    except InputError as error:
        raise InputError(f"Cannot read the angles in {file.name!r}: {error}") from None
    return np.rad2deg(angles) if _RADIANS.search(title) and "deg" not in title.lower() else angles


def _counted_out(first: float, step: float, last: float) -> np.ndarray:
    if not step or not 0 <= (last - first) / step < MOST:
        raise InputError(f"a range must read first:step:last, and give 1 to {MOST:,} angles.")
    return first + step * np.arange(int((last - first) / step + 1e-6) + 1)


def _column(table: Table) -> tuple[np.ndarray, str]:
    """The angles and their title. Rows with no titles are one list that was wrapped."""
    width = len(table.rows[0])
    titled = [titles for titles in table.headings if len(titles) == width > 1 and len(table.rows) > 1]
    for titles in titled:
        if len(found := [place for place, title in enumerate(titles) if _ANGLE_TITLE.search(title)]) == 1:
            return table.numbers(found[0]).real, titles[found[0]]
    if titled and width == 2 and (np.diff(table.numbers(0)) == 1).all() and len(table.rows) > 2:
        return table.numbers(1).real, titled[-1][1]
    if titled:
        raise InputError("it has several columns. Title one of them 'angle', and only that one.")
    return table.numbers().real, " ".join(table.headings[-1]) if table.headings else ""


def _stated(archive: Archive, name: str) -> np.ndarray:
    """An array of angles, converted to degrees if its name or its attribute says that it is in radians."""
    values = np.atleast_1d(np.squeeze(archive.arrays[name][...].real))
    unit = archive.texts.get(f"{name}@units") or archive.texts.get(f"{name}@unit") or name.rpartition("/")[2]
    return np.rad2deg(values.astype(float)).round(6) if _RADIANS.search(unit) else values


def own_angles(archive: Archive, data: str) -> np.ndarray | None:
    """The angles that a scan's file lists for the array `data`, or gives as a start and a step."""
    shape, homes = archive.arrays[data].shape, {name.rpartition("/")[0] for name in archive.aliases(data)}
    lists = [name for name, stored in archive.arrays.items() if 1 < stored.size == max(stored.shape) <= 16 * MOST]
    usual = [name for wanted in NAMES for name in archive.named(wanted) if name in lists]
    # A beamline names its angles after the motor, and keeps them beside the frames.
    motors = [name for name in lists if "@" not in name and _MOTOR.search(name) and archive.arrays[name].size in shape]
    motors.sort(key=lambda name: name.rpartition("/")[0] not in homes)
    fitting = [name for name in usual if archive.arrays[name].size in shape]
    for name in (*fitting, *motors, *usual):
        if np.ptp(angles := _stated(archive, name)) > 0 or name in usual:
            return angles
    if (step := archive.find(*_STEPS)) is None or archive.arrays[step].size != 1:
        return None
    start, count = archive.find(*_STARTS), archive.number(*_COUNTS)
    count = int(count) if count in shape else next((side for side in shape if side > 1), 1)
    return (_stated(archive, start)[0] if start else 0) + _stated(archive, step)[0] * np.arange(count)


def matched(angles: np.ndarray, counts: Collection[int]) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Shorten a list of angles to one of `counts`, if what is too much is clearly no angle of a view."""
    if angles.ndim != 1 or len(angles) in counts or len(angles) < 4 or not np.isfinite(angles).all():
        return angles, ()
    steps = np.abs(np.diff(angles))
    moving = np.flatnonzero(steps > 0.01 * np.quantile(steps, 0.75))
    if len(moving) and len(inner := angles[moving[0] : moving[-1] + 2]) in counts:
        return inner, (_REPEATED(count=len(angles) - len(inner)),)
    if len(angles) - 1 in counts and angles[0] == 0 and not np.isclose(steps[0], steps[1], 0.2):
        return angles[1:], (_TITLE(),)
    return angles, ()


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
