"""A list of angles, as people type one or a spreadsheet saves it."""

import csv
import re
from itertools import takewhile

import numpy as np

from ..errors import InputError
from ..files import AnyPath, check_file, read_text
from ..images.read import is_npy, load_array
from ..limits import FILE_BYTES

_STARTS_WITH_A_NUMBER = re.compile(r"[\s\"\[,;]*[-+−]?\.?\d")
_ANGLE_TITLE = re.compile(r"ang|theta|θ|deg|rad", re.IGNORECASE)


def read_angles(path: AnyPath) -> np.ndarray:
    """An NPY file, or text: a plain list, or a table in which one column's title says angle, theta or degrees."""
    file = check_file(path, FILE_BYTES)
    if is_npy(file):
        return load_array(file)
    lines = [line for line in read_text(file).replace("°", "").splitlines() if line.strip(" \t,;")]
    lines = [line for line in lines if not re.match(r"#+(\s|$)|sep=", line)]
    headings = list(takewhile(lambda line: not _STARTS_WITH_A_NUMBER.match(line), lines))
    body = lines[len(headings) :]
    try:
        if not body:
            raise InputError("it holds no numbers.")
        return np.array([_number(word) for word in _column(headings, body) or _words(body)])
    except InputError as error:
        raise InputError(f"Cannot read the angles in {file.name!r}: {error}") from None


def _column(headings: list[str], body: list[str]) -> list[str] | None:
    """The cells under the angle's title, if a heading names several columns."""
    delimiter = next((mark for mark in ";\t," if mark in body[0] and any(mark in line for line in headings)), None)
    if delimiter is None:
        return None
    rows = list(csv.reader(body, delimiter=delimiter))
    for titles in csv.reader(headings, delimiter=delimiter):
        found = [index for index, title in enumerate(titles) if _ANGLE_TITLE.search(title)]
        if len(titles) == len(rows[0]) and len(found) == 1:
            return [row[found[0]].replace(",", ".") if found[0] < len(row) else "" for row in rows]
    raise InputError("it has several columns. Title one of them 'angle', and only that one.")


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
