"""The model card that goes with a set of weights."""

import re
from collections.abc import Mapping
from typing import Any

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
    return re.sub(r"([\\`*_\[\]<>|#])", r"\\\1", " ".join(str(text).split()))


def model_card(entries: Mapping[str, Mapping[str, Any]]) -> str:
    rows, users = [], dict[str, list[str]]()
    for name, entry in entries.items():
        error = entry.get("validation", {}).get("relative_error")
        cells = [
            name,
            entry["role"],
            entry.get("family", ""),
            f"{entry['parameters']:,}" if "parameters" in entry else "",
        ]
        rows.append("| " + " | ".join([*map(_plain, cells), "" if error is None else f"{error:.3f}"]) + " |\n")
        users.setdefault(entry["data"] or "Not stated.", []).append(name.removesuffix(".safetensors"))
    credits = [f"- {_plain(data)} For: {_plain(', '.join(names))}.\n" for data, names in users.items()]
    return "".join([_HEAD, *rows, "\n## Training data and credits\n\n", *credits, _TERMS])
