"""A repository's README belongs to its owner. The model card is one marked part of it."""

import re
from collections.abc import Mapping
from typing import Any

from .card import model_card

Entries = Mapping[str, Mapping[str, Any]]
_BEGIN = "<!-- npn-demo: begin. `npn-demo weights push` rewrites this part, and keeps the rest. -->"
_END = "<!-- npn-demo: end -->"
_HEADER = re.compile(r"\A---\r?\n.*?^---[ \t]*\r?$\n?", re.DOTALL | re.MULTILINE)


def _split(text: str) -> tuple[str, str]:
    """The YAML header, and the rest."""
    end = found.end() if (found := _HEADER.match(text)) else 0
    return text[:end], text[end:]


def _card(entries: Entries) -> tuple[str, str]:
    """A manifest that someone else wrote need not say what its files are."""
    return _split(model_card({name: {"role": "", "data": "", **entry} for name, entry in entries.items()}))


def is_only_a_card(text: str, earlier: Entries) -> bool:
    """Whether a README holds nothing of its owner's."""
    return text.split() in ([], "".join(_card(earlier)).split())


def with_card(text: str, earlier: Entries, entries: Entries) -> str:
    """`text` with the card of `entries` in place of that of `earlier`, or else at its end."""
    (header, body), (our_header, card) = _split(text), _card(entries)
    marked = f"{_BEGIN}\n\n{card.strip()}\n\n{_END}"
    before, begun, rest = body.partition(_BEGIN)
    if begun and _END in rest:
        return header + before + marked + rest.partition(_END)[2]
    # The first release wrote its card with no marks. Only paragraphs that are still as it wrote them go.
    generated = set(_card(earlier)[1].strip().split("\n\n")) if earlier else set()
    paragraphs = [part for part in body.strip().split("\n\n") if part]
    place = next((index for index, part in enumerate(paragraphs) if part in generated), len(paragraphs))
    after = [part for part in paragraphs[place:] if part not in generated]
    return (header or our_header) + "\n" + "\n\n".join([*paragraphs[:place], marked, *after]) + "\n"
