"""The few numbers that are needed from an ISMRMRD header. The rest may name the patient, and is never kept."""

import re
from dataclasses import dataclass

from ..archive import Archive


@dataclass(frozen=True)
class Header:
    text: str

    @classmethod
    def of(cls, archive: Archive) -> "Header | None":
        return next((cls(text) for text in archive.texts.values() if "ismrmrdHeader" in text[:2000]), None)

    def word(self, *path: str) -> str:
        """The text of the first element at this path. No XML parser runs, so no entity is ever expanded."""
        text = self.text
        for tag in path:
            opening = re.search(rf"<(\w{{1,40}}:)?{tag}(\s[^<>]{{0,400}})?>", text)
            text = text[opening.end() :].partition(f"</{opening[1] or ''}{tag}>")[0] if opening else ""
        return text.strip()

    def number(self, *path: str) -> int | None:
        word = self.word(*path)
        return int(word) if word.isdecimal() and len(word) < 9 else None

    def size(self, space: str, axis: str) -> int:
        return self.number(space, "matrixSize", axis) or 0

    @property
    def field_of_view(self) -> tuple[int, int] | None:
        """The image's size along the readout and the phase encoding."""
        rows, columns = self.size("reconSpace", "x"), self.size("reconSpace", "y")
        return (rows, columns) if min(rows, columns) > 1 else None
