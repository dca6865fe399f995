"""The tour, the exercises, the glossary and a lecturer's course. `docs/teaching.md` describes their formats."""

import tomllib
from pathlib import Path
from typing import Any

from .course import Course, load_course, load_exercises, load_lessons
from .steps import PANELS, READINGS, Lesson, Scene, read_lesson

__all__ = [
    "PANELS",
    "READINGS",
    "Course",
    "Lesson",
    "Scene",
    "glossary_markdown",
    "load_course",
    "load_exercises",
    "load_glossary",
    "load_lessons",
    "read_lesson",
]


def load_glossary() -> dict[str, dict[str, Any]]:
    """By key, each term's `title`, `text`, `spellings`, and the panels that it `lights`."""
    terms = tomllib.loads((Path(__file__).parents[1] / "glossary.toml").read_text(encoding="utf-8"))
    return {key: {"lights": [], **term} for key, term in terms.items()}


def glossary_markdown() -> str:
    """The text of docs/glossary.md."""
    rows = (f"| **{term['title']}** | {term['text']} |".replace("x*", r"x\*") for term in load_glossary().values())
    head = (
        "# Glossary\n\n"
        "The app shows these meanings when you point at a term. [The method](method.md) gives the mathematics.\n\n"
        "| term | meaning |\n|---|---|"
    )
    return "\n".join([head, *rows, ""])
