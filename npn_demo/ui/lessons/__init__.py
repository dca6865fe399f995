"""The tour and the exercises, and a lecturer's course in the same formats. `docs/teaching.md` describes them."""

from pathlib import Path
from typing import Any

from .exercises import read_exercises
from .steps import Lesson, Scene, read_lesson

__all__ = ["Lesson", "Scene", "load_exercises", "load_lessons"]

_FOLDER = Path(__file__).parent


def load_lessons() -> list[Lesson]:
    return [read_lesson(file) for file in sorted(_FOLDER.glob("*.md"))]


def load_exercises(answers: bool = True) -> list[dict[str, Any]]:
    return read_exercises(_FOLDER / "exercises.toml", answers=answers)
