"""Records of what was done to an input, and of why a result may be wrong."""

from collections.abc import Callable, Iterable, Mapping, Sequence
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
    of_one_slice: bool = False
    """Whether it would be untrue of a whole volume, so that `restore` leaves it out."""

    def __call__(self, **figures: Any) -> "Note":
        name = self.wording if isinstance(self.wording, str) else self.wording.__qualname__
        words = [figure for figure in figures.values() if isinstance(figure, str)]
        return Note(self, figures, " ".join([name, *words]))


@dataclass(frozen=True)
class Note:
    """A kind and its figures. Code reads those; only `str(note)` makes English, for a person to read."""

    kind: NoteKind
    figures: Mapping[str, Any]
    topic: str
    """A key that is the same for two notes that differ only in their numbers."""

    def __hash__(self) -> int:
        return hash(self.topic)

    def __str__(self) -> str:
        wording = self.kind.wording
        return wording.format(**self.figures) if isinstance(wording, str) else wording(**self.figures)

    def to_json(self) -> list[Any]:
        """The arguments with which `quoted` gives a note that reads and groups as this one does."""
        return [str(self), self.kind.severity, self.kind.of_one_slice, self.topic]


def quoted(text: str, severity: Severity = "note", of_one_slice: bool = False, topic: str | None = None) -> Note:
    """A note whose English already exists, as in a saved run or an error's message."""
    return Note(NoteKind("{text}", severity, of_one_slice), {"text": text}, topic or text)


def sentences(notes: Iterable[Note], severity: Severity) -> tuple[str, ...]:
    """The notes of one severity in English, in order, each once."""
    return tuple(dict.fromkeys(str(note) for note in notes if note.kind.severity == severity))


def has_warning(notes: Iterable[Note]) -> bool:
    return any(note.kind.severity == "warning" for note in notes)


class Noted:
    """A base for values that carry `remarks`, which users read as `notes` and `warnings`."""

    remarks: Sequence[Note]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the input."""
        return sentences(self.remarks, "note")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the result may be wrong, and what to check."""
        return sentences(self.remarks, "warning")
