"""The few numbers that are needed from an ISMRMRD header. The rest may name the patient, and is never kept."""

import re
from dataclasses import dataclass

from ...io.archive import Archive
from .encoding import Encoding, positive
from .planes import off_the_grid


@dataclass(frozen=True)
class Header:
    text: str

    @classmethod
    def of(cls, archive: Archive, group: str = "") -> "Header | None":
        """That of this group, if it has its own."""
        names = sorted(archive.texts, key=lambda name: name.rpartition("/")[0] != group)
        return next((cls(archive.texts[name]) for name in names if "ismrmrdHeader" in archive.texts[name][:2000]), None)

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

    def encoding(self) -> Encoding:
        """A scan that is not modelled is refused here."""
        first = Header(self.word("encoding") or self.text)
        if (trajectory := first.word("trajectory").lower()) not in ("", "cartesian"):
            raise off_the_grid("EPI" if trajectory == "epi" else f"on the trajectory {trajectory[:20]!r}")
        if "epi" in first.word("trajectoryDescription", "identifier").lower():
            raise off_the_grid("EPI")
        if (bands := first.number("multiband", "multiband_factor") or 1) > 1:
            raise off_the_grid(f"multiband, with {bands} slices in each readout")
        spaces = ("encodedSpace", "reconSpace")
        matrices = ([first.number(space, "matrixSize", axis) or 0 for axis in "xyz"] for space in spaces)
        extents = ([positive(first.word(space, "fieldOfView_mm", axis)) for axis in "xyz"] for space in spaces)
        centres = [first.number("encodingLimits", f"kspace_encoding_step_{step}", "center") or 0 for step in (1, 2)]
        separate = first.word("calibrationMode") in ("separate", "external")
        return Encoding(next(matrices), next(matrices), next(extents), next(extents), centres, separate)
