"""A list of angles, as people type one or a spreadsheet saves it."""

import csv
import re
from itertools import takewhile

import numpy as np

from ...core.errors import InputError
from ...core.files import AnyPath, check_file, read_text
from ...core.limits import FILE_BYTES
from ..archive import format_of
from ..read import load_array
from .layout import MOST

NAMES = ("angles", "theta", "angle", "thetas", "angles_deg", "degrees", "rotation_angle", "projection_angles")
"""What an array of angles is called in a file."""
_STARTS_WITH_A_NUMBER = re.compile(r"[\s\"\[,;]*[-+−]?\.?\d")
_ANGLE_TITLE = re.compile(r"ang|theta|θ|deg|rad", re.IGNORECASE)
_UNIT = re.compile(r"[°º]|(?<=\d) ?(deg(rees?)?|rad(ians?)?)\b", re.IGNORECASE)
_RANGE = re.compile(r"\[?\s*(-?[\d.]+)\s*:\s*(?:(-?[\d.]+)\s*:\s*)?(-?[\d.]+)\s*\]?\s*;?")
_NUMBERED = re.compile(r'\s*"?(\d+)"?\s*([:;,\s])\s*"?([^\s;"]+)"?[\s;]*')


def read_angles(path: AnyPath) -> np.ndarray:
    """An array in a file, or text: a plain or a numbered list, MATLAB's `0:0.5:90`, or a table with an angle column."""
    file = check_file(path, FILE_BYTES)
    if format_of(file) != "text":
        return load_array(file, NAMES)
    lines = [line for line in _UNIT.sub("", read_text(file)).splitlines() if line.strip().strip(" \t,;")]
    lines = [line for line in lines if not re.match(r"[#%]+(\s|$)|sep=", line)]
    lines = [re.sub(r"^\w+\s*=\s*(?=\[)", "", line) for line in lines]
    headings = list(takewhile(lambda line: not _STARTS_WITH_A_NUMBER.match(line), lines))
    body = lines[len(headings) :]
    try:
        if not body:
            raise InputError("it holds no numbers.")
        if len(body) == 1 and (span := _RANGE.fullmatch(body[0].strip())):
            return _counted_out(*(_number(word) for word in span.groups("1")))
        return np.array([_number(word) for word in _column(headings, body) or _numbered(body) or _words(body)])
    except InputError as error:
        raise InputError(f"Cannot read the angles in {file.name!r}: {error}") from None


def _counted_out(first: float, step: float, last: float) -> np.ndarray:
    if not step or not 0 <= (last - first) / step < MOST:
        raise InputError(f"a range must read first:step:last, and give 1 to {MOST:,} angles.")
    return first + step * np.arange(int((last - first) / step + 1e-6) + 1)


def _numbered(body: list[str]) -> list[str] | None:
    """The second of two columns, if the first counts the lines."""
    rows = [row.groups() for line in body if (row := _NUMBERED.fullmatch(line))]
    first = int(rows[0][0]) if rows else None
    if len(body) < 3 or first not in (0, 1) or [int(row[0]) for row in rows] != list(range(first, first + len(body))):
        return None
    words = [row[2] for row in rows]
    # 0,5 1,5 2,5 are decimal commas. Angles rise, pass from one digit to more, and have no leading zero.
    if rows[0][1] == "," and all(word.isdigit() for word in words):
        values = [int(word) for word in words]
        if len(rows) < 10 or words != [str(value) for value in values] or values != sorted(set(values)):
            return None
    return [word.replace(",", ".") for word in words]


def _column(headings: list[str], body: list[str]) -> list[str] | None:
    """The cells under the angle's title, if a heading names several columns."""
    delimiter = next((mark for mark in ";\t," if mark in body[0] and any(mark in line for line in headings)), None)
    if delimiter is None:
        return _spaced_column(headings, body)
    rows = list(csv.reader(body, delimiter=delimiter))
    for titles in csv.reader(headings, delimiter=delimiter):
        found = [index for index, title in enumerate(titles) if _ANGLE_TITLE.search(title)]
        if len(titles) == len(rows[0]) and len(found) == 1:
            return [row[found[0]].replace(",", ".") if found[0] < len(row) else "" for row in rows]
    raise InputError("it has several columns. Title one of them 'angle', and only that one.")


def _spaced_column(headings: list[str], body: list[str]) -> list[str] | None:
    """The same where spaces set the columns apart. A unit in brackets belongs to the title before it."""
    rows = [line.split() for line in body]
    titles = re.sub(r"\s+(?=[(\[])", "", headings[-1]).split() if headings else []
    found = [index for index, title in enumerate(titles) if _ANGLE_TITLE.search(title)]
    if len(titles) > 1 and len(found) == 1 and len(rows) > 1 and all(len(row) == len(titles) for row in rows):
        return [row[found[0]].replace(",", ".") for row in rows]
    return None


def _words(body: list[str]) -> list[str]:
    text = "\n".join(body).replace('"', "")
    if ";" in text or (len(body) > 2 and all(line.count(",") <= 1 and "." not in line for line in body)):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # decimal commas
    return [word for word in re.split(r"[\s,;\[\]]+", text) if word]


def _number(word: str) -> float:
    try:
        return float(word.replace("−", "-"))
    except ValueError:
        raise InputError(f"{word[:20]!r} is not a number. Give one angle a line, or commas between them.") from None
