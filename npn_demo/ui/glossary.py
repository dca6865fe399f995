"""The glossary that the page and the manual share."""

import tomllib
from pathlib import Path
from typing import Any


def load_glossary() -> dict[str, dict[str, Any]]:
    """By key, each term's `title`, `text`, `spellings`, and the panels that it `lights`."""
    terms = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {key: {"lights": [], **term} for key, term in terms.items()}


def as_markdown() -> str:
    """The text of docs/glossary.md."""
    rows = (f"| **{term['title']}** | {term['text']} |".replace("x*", r"x\*") for term in load_glossary().values())
    head = (
        "# Glossary\n\n"
        "On the page, each of these terms explains itself when you point at it, tap it or reach it with the Tab key.\n"
        "[The method](method.md) gives the mathematics. `python -m scripts.glossary` writes this page from\n"
        "`npn_demo/ui/glossary.toml`.\n\n"
        "| term | meaning |\n|---|---|"
    )
    return "\n".join([head, *rows, ""])
