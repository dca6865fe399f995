"""Records of what was done to an input, and of why a result may be wrong."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Severity = Literal["note", "warning"]
"""A note says what was done to the input. A warning says that the result may be wrong, and what to check."""


@dataclass(frozen=True)
class NoteKind:
    """One thing that can be reported, defined beside the code that finds it. Call it with its figures.

    Example:
        >>> SLICE_TAKEN = NoteKind("Took slice {number} of {count}.")
        >>> note = SLICE_TAKEN(number=4, count=7)
        >>> note.kind == SLICE_TAKEN, note.figures["count"], str(note)
        (True, 7, 'Took slice 4 of 7.')
    """

    wording: str | Callable[..., str]
    """A format string, or a module's function of the figures."""
    severity: Severity = "note"

    def __call__(self, **figures: Any) -> "Note":
        return Note(self, figures)


@dataclass(frozen=True)
class Note:
    """A kind and its figures. Code reads those; only `str(note)` makes English, for a person to read."""

    kind: NoteKind
    figures: Mapping[str, Any]

    def __hash__(self) -> int:
        return hash(self.kind)

    def __str__(self) -> str:
        wording = self.kind.wording
        return wording.format(**self.figures) if isinstance(wording, str) else wording(**self.figures)


def sentences(notes: Iterable[Note], severity: Severity) -> tuple[str, ...]:
    """The notes of one severity in English, in order, each once."""
    return tuple(dict.fromkeys(str(note) for note in notes if note.kind.severity == severity))
