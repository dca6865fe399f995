"""The one reader of numbers in text, as NumPy, pandas, R, MATLAB and spreadsheets in any language write them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from ..core.errors import InputError

_MOST_HEADINGS = 200
_MOST_LINES = 20_000
_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/0]{3,8}[!?]|N/A|NV)|%).*")
"""But not a spreadsheet's #DIV/0!."""
_UNIT = re.compile(r"[°º]|(?<=\d) ?(deg(rees?)?|rad(ians?)?)\b", re.IGNORECASE)
_GAP = re.compile(r"n/?a|null|none|-+|\?|#.*", re.IGNORECASE)
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")


class NoNumbers(InputError):
    """The text is no table at all."""


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]
    """The cells, less the headings and any column that only names or counts the rows."""
    lines: list[int]
    """Where each row is in the file, from 1."""
    headings: list[list[str]]
    """The lines above the rows, in cells. Those that title the columns are as long as a row."""
    skipped: int = 0
    """How many columns were left out before the first."""

    def numbers(self, column: int | None = None) -> np.ndarray:
        """One column, or all cells in their order."""
        rows = self.rows if column is None else [row[column : column + 1] or [""] for row in self.rows]
        cells = [cell for row in rows for cell in row]
        try:
            return np.array(cells, float)
        except ValueError:
            values = list(takewhile(lambda value: value is not None, map(_number, cells)))
        if len(values) == len(cells):
            found = np.array(values)
            return found if found.imag.any() else found.real
        places = ((line, place) for line, row in zip(self.lines, rows, strict=True) for place in range(len(row)))
        cell, (line, place) = cells[len(values)], next(islice(places, len(values), None))
        raise InputError(
            f"{cell[:20]!r} is not a number, in line {line}, column {(column or place) + self.skipped + 1}. "
            "Put a number there."
        )

    def matrix(self) -> np.ndarray:
        """With no axis of length one."""
        for line, row in zip(self.lines, self.rows, strict=True):
            if len(row) != len(self.rows[0]):
                raise InputError(
                    f"line {line} has {len(row)} cells, and line {self.lines[0]} has {len(self.rows[0])}. A table "
                    "needs the same count in every row."
                )
        return self.numbers().reshape(len(self.rows), -1).squeeze()


def read_table(text: str) -> Table:
    if len(given := text.splitlines()) > _MOST_LINES:
        raise InputError(f"it has more than the limit of {_MOST_LINES:,} lines. Save it as an array, with numpy.save.")
    lines = [(number, _plain(line)) for number, line in enumerate(given, 1)]
    lines = [(number, line) for number, line in lines if line.strip(" \t,;") and not line.startswith("sep=")]
    if "[" in text and any(re.search(r"\d[ ,]+[-.\d]{1,40}\s*;\s*[-.\d]", line) for _, line in lines[:_MOST_HEADINGS]):
        lines = [(number, row) for number, line in lines for row in line.split(";") if row.strip()]  # MATLAB's rows
    delimiter = _delimiter([line for _, line in lines])
    rows = [_cells(line, delimiter) for _, line in lines]
    first = next((place for place, row in enumerate(rows[:_MOST_HEADINGS]) if _is_data(row)), None)
    if first is None:
        raise NoNumbers("it holds no numbers.")
    first += _numbers_the_columns(rows[first], rows[first + 1 :])
    headings, rows = rows[:first], rows[first:]
    if delimiter == " " and headings:  # a unit in brackets belongs to the title before it
        headings[-1] = re.sub(r" (?=\()", "", " ".join(headings[-1])).split(" ")
    width = max(next((n for n in range(len(row), 1, -1) if row[n - 1]), 1) for row in (*rows, *headings[-1:]))
    headings, rows = ([row[:width] for row in part] for part in (headings, rows))
    skipped = int(_labels_the_rows(rows, headings[-1] if headings else None))
    headings = [row[skipped:] if len(row) == len(rows[0]) else row for row in headings]
    return Table([row[skipped:] for row in rows], [number for number, _ in lines[first:]], headings, skipped)


def _plain(line: str) -> str:
    """Without comments, units, brackets, and the name that a program's array is given."""
    line = re.sub(r"^\w{1,60} ?= ?(?=\[)", "", _UNIT.sub("", _COMMENT.sub("", line)).replace("−", "-"))
    line = re.sub(r"\[([a-zA-Z]{1,10})\]", r"(\1)", line)
    return re.sub(r"\][;,]?|\[", " ", line).strip(" ")


def _delimiter(lines: Sequence[str]) -> str:
    """By the last lines, which are no headings. A comma that is not the delimiter is a decimal one."""
    last = [re.sub(r'"[^"]*"', "0", line) for line in lines[-40:]]
    body = [line for line in last if re.match(r"[\s,;]*[-+(]?\.?\d", line)] or last
    if any(";" in line for line in body):
        return ";"
    if all("\t" in line for line in body) and not any(re.search(r"\d +[-\d]", line) for line in body[-1:]):
        return "\t"
    if not any("," in line for line in body):
        return " "
    words = [line.replace(": ", " ").split() for line in body]
    if not all(_WITH_DECIMAL_COMMA.fullmatch(word) for line in words for word in line):
        return ","
    if any(len(line) > 1 for line in words):
        return " "
    # With one comma a line, 0,5 1,5 2,5 are decimals, unless a heading has a comma or the lines are numbered.
    pairs = [line.split(",") for line in lines if _WITH_DECIMAL_COMMA.fullmatch(line)]
    titles = lines[-len(pairs) - 1].split(",") if len(lines) > len(pairs) else []
    if all(len(pair) == 2 for pair in pairs):
        seconds = [pair[1] for pair in pairs]
        whole = all(re.fullmatch(r"0|[1-9]\d{0,8}", word) for word in seconds)
        rising = whole and len(pairs) >= 10 and [*map(int, seconds)] == sorted({*map(int, seconds)})
        if len(pairs) < 3 or len(titles) == 2 or (rising and _counts([pair[0] for pair in pairs])):
            return ","
    return " "


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(re.sub(r"(?<=\d): ", " ", line).split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip().replace(",", ".") for cell in cells or line.split(delimiter)]


def _number(cell: str) -> complex | None:
    try:
        return (
            complex(re.sub(r"(?<=[\d.])i$", "j", cell.replace(" + ", "+").replace(" - ", "-"))) if cell != "j" else None
        )
    except ValueError:
        return None


def _is_data(row: list[str]) -> bool:
    """A row with a gap in it is no heading, and nor is a row of numbers with a name before them."""
    known = [_number(cell) is not None or bool(_GAP.fullmatch(cell)) for cell in row[:8] if cell]
    return bool(known) and (known[0] or (len(known) > 2 and all(known[1:]))) and not re.fullmatch("--+", row[0])


def _counts(cells: Sequence[str]) -> bool:
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def _numbers_the_columns(row: list[str], rest: list[list[str]]) -> bool:
    """pandas titles columns 0, 1, 2, …, and writes the floats below them with a point."""
    titles = row[1:] if len(row) > 1 and not row[0] else row
    if not rest or not _counts(titles):
        return False
    if titles is not row or len(row) == 1:
        return titles is not row or (row == ["0"] and rest[0] in (["0.0"], ["-0.0"]))
    below = [cell for line in rest[:20] for cell in line]
    has_floats = not any(re.fullmatch(r"-?\d+", cell) for cell in below) and len(rest[0]) == len(row)
    return row[0] == "0" and len(rest) > 1 and (has_floats or (len(row) > 3 and len(rest) == len(row)))


def _labels_the_rows(rows: list[list[str]], titles: list[str] | None) -> bool:
    """pandas and R put the rows' names or numbers first, under an empty title or none."""
    if min(map(len, rows)) < 2:
        return False
    firsts = [row[0] for row in rows]
    if titles and len(titles) == len(rows[0]) and titles[0] in ("", "Unnamed: 0"):
        return True
    if all(cell and _number(cell) is None and not _GAP.fullmatch(cell) for cell in firsts):
        return True
    if titles and len(titles) == len(rows[0]) - 1 > 1 and _counts(firsts):
        return True
    is_titled = bool(titles) and len(titles or ()) == len(rows[0])
    return not is_titled and len(rows) > 2 and _counts(firsts) and (len(rows) > 3 or len(rows[0]) != 3)
