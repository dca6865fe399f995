"""The model card of a set of weights. In a README that its owner also writes in, the card lies between two markers."""

import re

from .manifest import Entries

_HEAD = """---
library_name: npn-demo
tags:
- inverse-problems
- image-reconstruction
---

# Weights for NPN Explorer

These networks serve the method of Jacome, Gualdrón-Hurtado, Suarez and Arguello, "NPN: Non-Linear Projections of the
Null-Space for Imaging Inverse Problems" (NeurIPS 2025). They are not the authors' weights. They are for teaching and
research, not for diagnosis: a network can draw detail that was never measured.

`manifest.json` gives each file's architecture, SHA-256, range and training command. The relative error is
‖estimate − target‖ / ‖target‖ on held-out images, averaged over that range; for a G the target is Sx. Each training
draws its own examples of them, so the figure is a rough guide and cannot rank two files.

| file | role | family | parameters | relative error |
|---|---|---|---|---|
"""
_TERMS = """
Licences are as the copies that were used state them; follow them when you share these weights. The terms of The Cancer
Imaging Archive forbid any attempt to identify a patient.
"""


def _plain(text: object) -> str:
    """Text on one line, with its Markdown characters escaped."""
    return re.sub(r"([\\`*_\[\]<>|#])", r"\\\1", " ".join(str(text).split()))


def model_card(entries: Entries) -> str:
    """The whole card. A manifest that someone else wrote need not give its files' roles or data."""
    rows, users = [], dict[str, list[str]]()
    for name, entry in entries.items():
        error = entry.get("validation", {}).get("relative_error")
        cells = [
            name,
            entry.get("role", ""),
            entry.get("family", ""),
            f"{entry['parameters']:,}" if "parameters" in entry else "",
        ]
        rows.append("| " + " | ".join([*map(_plain, cells), "" if error is None else f"{error:.3f}"]) + " |\n")
        users.setdefault(entry.get("data") or "Not stated.", []).append(name.removesuffix(".safetensors"))
    credits = [f"- {_plain(data)} For: {_plain(', '.join(names))}.\n" for data, names in users.items()]
    return "".join([_HEAD, *rows, "\n## Training data and credits\n\n", *credits, _TERMS])


_BEGIN = "<!-- npn-demo: begin. `npn-demo weights push` rewrites this part, and keeps the rest. -->"
_END = "<!-- npn-demo: end -->"
_HEADER = re.compile(r"\A---\r?\n.*?^---[ \t]*\r?$\n?", re.DOTALL | re.MULTILINE)


def _split(text: str) -> tuple[str, str]:
    """The YAML header, and the rest."""
    end = found.end() if (found := _HEADER.match(text)) else 0
    return text[:end], text[end:]


def is_only_a_card(text: str, earlier: Entries) -> bool:
    """Whether a README is empty, or is exactly the card of the `earlier` entries."""
    return text.split() in ([], model_card(earlier).split())


def with_card(text: str, earlier: Entries, entries: Entries) -> str:
    """A README with the card of `entries` in place of that of `earlier`, or else at its end."""
    (header, body), (our_header, card) = _split(text), _split(model_card(entries))
    marked = f"{_BEGIN}\n\n{card.strip()}\n\n{_END}"
    before, begun, rest = body.partition(_BEGIN)
    if begun and _END in rest:
        return header + before + marked + rest.partition(_END)[2]
    # A card that was the whole README has no markers. Its paragraphs are replaced only if they are unchanged.
    generated = set(_split(model_card(earlier))[1].strip().split("\n\n")) if earlier else set()
    paragraphs = [part for part in body.strip().split("\n\n") if part]
    place = next((index for index, part in enumerate(paragraphs) if part in generated), len(paragraphs))
    after = [part for part in paragraphs[place:] if part not in generated]
    return (header or our_header) + "\n" + "\n\n".join([*paragraphs[:place], marked, *after]) + "\n"
