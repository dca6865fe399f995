"""Tables of numbers in text, as NumPy, pandas, R, MATLAB and spreadsheets write them.

`pandas.read_csv` splits the cells. This module decides which of them are values, and which are headings and labels.
"""

import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.files import check_file, read_text
from ...core.limits import FILE_BYTES
from . import UNKNOWN
from .base import Archive

_MOST_LINES, _MOST_CELLS = 20_000, 4096**2
"""The largest sinogram has 4,096² cells. The limit on lines, and on columns, leaves room for its headings."""
_MOST_HEADINGS = 200
_LONG_COUNT = 16
"""A first column that counts this many rows is taken to number them. Chosen by hand, above a typed kernel's size."""
_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/0]{3,8}[!?]|N/A|NV)|%).*")
"""A comment, but not a spreadsheet's error such as #DIV/0!."""
_UNIT = re.compile(r"[°º]|(?<=\d) ?(deg(rees?)?|rad(ians?)?)\b", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"n/?a|null|none|-|\?|#.*|\W{0,2}\d[\d.]*\D{0,2}", re.IGNORECASE)
"""A cell that stands where a number should, such as `n/a`, `(90)` or `12x`. It is an error, and never a heading."""
_WHOLE = re.compile(r"-?\d+")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_TRUTH = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), 1) | dict.fromkeys(
    ("false", "falsch", "faux", "falso"), 0
)

Row = list[str]


class NoNumbers(InputError):
    """The text is not a table of numbers."""


@dataclass(frozen=True)
class Table:
    """A table's cells, still as text."""

    rows: list[Row]
    """The values, without the headings and without a column that only names or numbers the rows."""
    lines: list[int]
    """Each row's line in the file, counted from 1."""
    headings: list[Row]
    """The lines above the values. Those that title the columns are as long as a row."""
    skipped: int = 0
    """How many columns were left out before the first."""

    def numbers(self, column: int | None = None) -> np.ndarray:
        """One column, or all cells row by row. A cell that is not a number raises an error that gives its place."""
        values = []
        for line, row in zip(self.lines, self.rows, strict=True):
            cells = row if column is None else row[column : column + 1] or [""]
            for place, cell in enumerate(cells, (column or 0) + self.skipped + 1):
                if (value := _number(cell)) is None:
                    raise InputError(f"{cell[:20]!r} is not a number, in line {line}, column {place}. Put one there.")
                values.append(value)
        return found if (found := np.array(values)).imag.any() else found.real


def open_text(archive: Archive) -> None:
    """Enter a kernel, a mask or a sinogram, with no axis of length one. True is 1 and False is 0."""
    try:
        table = read_table(read_text(check_file(archive.file, FILE_BYTES)), is_matrix=True)
    except NoNumbers as error:
        is_a_table = archive.file.suffix.lower() in (".csv", ".tsv")
        raise InputError(f"{error} Give a table of numbers." if is_a_table else UNKNOWN) from None
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) != len(table.rows[0]):
            raise InputError(
                f"line {line} has {len(row)} cells, and line {table.lines[0]} has {len(table.rows[0])}. A table "
                "needs the same count in every row."
            )
    archive.hold("data", table.numbers().reshape(len(table.rows), -1).squeeze())


def read_table(text: str, is_matrix: bool = False) -> Table:
    """Split a table into headings and values. In a matrix, unlike a list, an untitled column 1, 2, 3 is a value."""
    lines = _lines(text)
    delimiter = _delimiter([line for _, line in lines])
    rows = _split([line for _, line in lines], delimiter)
    first = next((place for place in range(min(len(rows), _MOST_HEADINGS)) if _starts_the_values(rows[place:])), None)
    if first is None:
        raise NoNumbers("it holds no numbers.")
    first += _numbers_the_columns(rows[first], rows[first + 1 :])
    headings, rows = rows[:first], rows[first:]
    if rows[-1][0].lower() in ("total", "sum", "mean", "average"):
        raise InputError(f"line {lines[-1][0]} holds the {rows[-1][0].lower()} of the rows above it. Remove that line.")
    if delimiter == " " and headings:  # a unit in brackets belongs to the title before it
        headings[-1] = re.sub(r" (?=\()", "", " ".join(headings[-1])).split(" ")
    width = max(_width(row) for row in (*rows, *headings[-1:]))
    headings, rows = ([row[:width] for row in part] for part in (headings, rows))
    skipped = int(_labels_the_rows(rows, headings[-1] if headings else [], is_matrix))
    headings = [row[skipped:] if len(row) == len(rows[0]) else row for row in headings]
    return Table([row[skipped:] for row in rows], [number for number, _ in lines[first:]], headings, skipped)


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that hold cells, without comments, units, and the name and brackets of a program's array."""
    if len(given := text.splitlines()) > _MOST_LINES:
        raise InputError(f"it has more than the limit of {_MOST_LINES:,} lines. Save it as an array, with numpy.save.")
    lines = []
    for number, line in enumerate(given, 1):
        line = _UNIT.sub("", _COMMENT.sub("", line))
        line = unicodedata.normalize("NFKC", line).replace("−", "-")
        line = re.sub(r"^\w{1,60} ?= ?(?=\[)|^ *(\d+):(?=\s)", r"\1", line)  # "h = [" and the colon of "7: 12.5"
        line = re.sub(r"\][;,]?|\[", " ", re.sub(r"\[([a-zA-Z]{1,10})\]", r"(\1)", line)).strip(" ")
        if (line == '""' or line.strip(' \t,;"')) and not line.startswith(("sep=", "```")):  # "" is pandas' gap
            lines.append((number, line))
    if "[" in text and any(re.search(r"\d[ ,]+[-.\d]{1,40}\s*;\s*[-.\d]", line) for _, line in lines[:_MOST_HEADINGS]):
        return [(number, row.strip()) for number, line in lines for row in line.split(";") if row.strip()]  # MATLAB
    return lines


def _delimiter(lines: Sequence[str]) -> str:
    """The delimiter of the last lines, which are not headings. A comma that is not the delimiter is a decimal one."""
    last = [re.sub(r'"[^"]*"', "0", line) for line in lines[-40:]]
    body = [line for line in last if re.match(r"[\s,;]*[-+(]?\.?\d", line)] or last[-3:]
    if any(";" in line for line in body):
        return ";"
    if all("\t" in line for line in body) and not any(re.search(r"\d +[-\d]", line) for line in body[-1:]):
        return "\t"
    if not any("," in line for line in body):
        return " "
    words = [line.split() for line in body]
    if not all(
        _WITH_DECIMAL_COMMA.fullmatch(word) or re.fullmatch(r"[^,]+\.[a-z]+", word) for w in words for word in w
    ):
        return ","
    if any(len(line) > 1 for line in words):
        return " "
    # With one comma a line, 0,5 1,5 2,5 are decimals, unless a heading has a comma or the lines are numbered.
    pairs = [line.split(",") for line in lines if _WITH_DECIMAL_COMMA.fullmatch(line)]
    if any(len(pair) != 2 for pair in pairs):
        return " "
    is_titled = len(lines) > len(pairs) and lines[-len(pairs) - 1].count(",") == 1
    seconds = [int(second) for _, second in pairs if re.fullmatch(r"0|[1-9]\d{0,8}", second)]
    is_rising = len(seconds) == len(pairs) >= 10 and seconds == sorted(set(seconds))
    return "," if len(pairs) < 3 or is_titled or (is_rising and _counts([first for first, _ in pairs])) else " "


def _split(lines: list[str], delimiter: str) -> list[Row]:
    """Each line's cells, with decimal points. Rows keep their own lengths."""
    import pandas as pd

    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    lines = [line.replace('"', "'") if line.count('"') % 2 else line for line in lines]  # no cell spans two lines
    width = 1 + max((line.count(delimiter) for line in lines), default=0)
    if width > _MOST_LINES or width * len(lines) > 2 * _MOST_CELLS:
        raise InputError("it has too many cells for a table in text. Save it as an array, with numpy.save.")
    text = io.StringIO("\n".join(lines))
    options = {"keep_default_na": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        cells = pd.read_csv(text, sep=delimiter, names=range(width), dtype=object, engine="python", **options)
    except ValueError:
        raise NoNumbers("its quotation marks do not enclose whole cells. Remove them.") from None
    return [[cell.strip().replace(",", ".") for cell in row if isinstance(cell, str)] for row in cells.to_numpy()]


def _number(cell: str) -> complex | None:
    """A cell's value, or None. `(90)` has none: it is 90 to Python and −90 to a spreadsheet."""
    try:
        return float(cell)
    except ValueError:
        if (truth := _TRUTH.get(cell.lower())) is not None:
            return float(truth)
    try:
        return complex(cell.replace("i", "j").replace(" ", "")) if re.search(r"[\d.][ij]\)?$", cell) else None
    except ValueError:
        return None


def _is_value(cell: str) -> bool:
    return _number(cell) is not None or bool(_SPOILT_NUMBER.fullmatch(cell))


def _width(row: Row) -> int:
    """A row's length without the empty cells at its end."""
    return next((length for length in range(len(row), 1, -1) if row[length - 1]), 1)


def _counts(cells: Sequence[str]) -> bool:
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def _starts_the_values(rows: list[Row]) -> bool:
    """Whether the first of `rows` holds values. A row with an empty or odd cell must not pass for a heading."""
    row, last = rows[0], rows[-1]
    first, *others = [*filter(None, row)] or ["?"]
    if _number(first) is not None or (_is_value(first) and all(map(_is_value, others))):
        return True
    if not any(map(_is_value, last)):
        return False
    if re.search(r"\d", row[0]) and re.sub(r"\d+", "0", row[0]) == re.sub(r"\d+", "0", last[0]):
        return True  # proj_000.tif above proj_179.tif
    return len(row) == len(last) and all(any(_number(cell) is not None for cell in each) for each in rows[:2])


def _numbers_the_columns(row: Row, rest: list[Row]) -> bool:
    """Whether `row` is pandas' titles 0, 1, 2, …. pandas writes the floats below them with a point."""
    titles = row[1:] if len(row) > 1 and not row[0] else row
    if not rest or not _counts(titles):
        return False
    if titles is not row or len(row) == 1:
        return titles is not row or (row == ["0"] and rest[0] in (["0.0"], ["-0.0"]))
    has_floats = not any(_WHOLE.fullmatch(cell) for line in rest[:20] for cell in line) and len(rest[0]) == len(row)
    return row[0] == "0" and len(rest) > 1 and (has_floats or (len(row) > 3 and len(rest) == len(row)))


def _labels_the_rows(rows: list[Row], titles: Row, is_matrix: bool) -> bool:
    """Whether the first column names or numbers the rows. pandas and R put those under an empty title or none."""
    if min(map(len, rows)) < 2:
        return False
    firsts, is_titled = [row[0] for row in rows], len(titles) == len(rows[0])
    if (is_titled and titles[0] in ("", "Unnamed: 0")) or all(cell and not _is_value(cell) for cell in firsts):
        return True
    if is_titled or not _counts(firsts):
        return False
    if len(titles) == len(rows[0]) - 1 > 1 or len(rows) >= _LONG_COUNT:
        return True
    if not is_matrix:
        return len(rows) > 2 and (len(rows) > 3 or len(rows[0]) != 3)
    # The numbers are labels if the values are written another way: as 1.0, or all with a point beside pandas' 0, 1, 2.
    others = [cell for row in rows for cell in row[1:]]
    is_apart = firsts[0] == "0" or any(re.fullmatch(r"-?\d+\.0+", cell) for cell in others)
    return len(rows) > 2 and is_apart and not any(map(_WHOLE.fullmatch, others))
