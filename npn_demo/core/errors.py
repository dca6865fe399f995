"""The error that every door reports to the user, and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A fault in what the user gave. The message names the cause and the way out."""


class DivergenceError(InputError):
    """A solver's iterates blew up. The frames before this error are sound."""


def unknown(kind: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    names = list(known)
    text = str(given)[:60]
    nearest = get_close_matches(text.lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {text!r}.{hint} Choose from: {', '.join(names)}.")
