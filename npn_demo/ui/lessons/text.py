"""Reads a lecturer's text files, and reports each error with the file's name and the line."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.files import check_file, read_text
from ...core.limits import MEGABYTE


def _entries(table: Any) -> Iterator[tuple[str, Any]]:
    """Every key with its value, at any depth."""
    for key, value in table.items() if isinstance(table, Mapping) else ():
        yield key, value
        for inner in value if isinstance(value, list) else [value]:
            yield from _entries(inner)


class Text:
    """The lines of a file."""

    def __init__(self, file: Path) -> None:
        self.name = f"{file.parent.name}/{file.name}"
        self.lines = re.split(r"\r\n|\r|\n", read_text(check_file(file, MEGABYTE)))

    def fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def matching(self, pattern: str, start: int = 1) -> list[int]:
        """The numbers of the lines that match, counted from 1."""
        return [number for number, line in enumerate(self.lines, 1) if number >= start and re.search(pattern, line)]

    def line_of(self, key: str, start: int = 1) -> int:
        return next(iter(self.matching(rf"(^|[{{,.\[])\s*\"?{re.escape(key)}\"?\s*[=.\]]", start)), start)

    def toml(self, first: int = 1, last: int | None = None) -> dict[str, Any]:
        try:
            return tomllib.loads("\n" * (first - 1) + "\n".join(self.lines[first - 1 : last]))
        except tomllib.TOMLDecodeError as error:
            reason, _, place = str(error).partition(" (at ")
            line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else last or len(self.lines)
            raise self.fault(line, f"This is not TOML: {reason}.") from None

    @contextmanager
    def checking(self, table: Any, start: int = 1) -> Iterator[None]:
        """Add a line number to any `InputError`: that of the first key or value of `table` that its message names."""
        try:
            yield
        except InputError as error:
            named = []
            for key, value in _entries(table):
                texts = [
                    repr(item) for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)
                ]
                if found := re.search("|".join([rf"\b{re.escape(key)}\b", *map(re.escape, texts)]), str(error)):
                    named.append((found.start(), self.line_of(key, start)))
            raise self.fault(min(named, default=(0, start))[1], str(error)) from None
