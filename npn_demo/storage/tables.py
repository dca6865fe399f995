"""CSV that a spreadsheet shows as it is."""

import csv
import io
from collections.abc import Iterable, Sequence


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return (
        f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    )


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """None becomes an empty cell. The byte-order mark, which Excel needs, is added only if there is more than ASCII."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_as_text(cell) for cell in row] for row in (header, *rows))
    return buffer.getvalue().encode("utf-8" if buffer.getvalue().isascii() else "utf-8-sig")
