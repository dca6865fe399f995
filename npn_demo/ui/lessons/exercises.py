"""Exercises: a TOML file of `[[exercise]]` tables, each with a question, an answer and a scene to start from."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ...core.errors import InputError
from ...core.settings import Settings
from .steps import Scene
from .text import Text

_OF_THE_SCENE = ("settings", "image", "view", "details")


class _Exercise(Settings):
    question: str = Field(min_length=1)
    answer: str = ""
    tab: Literal["explore", "geometry", "design", "compare", "train"] = "explore"


def read_exercises(file: Path, samples: Collection[str] = (), answers: bool = True) -> list[dict[str, Any]]:
    """Without `answers`, the file may lack them, and each `answer` is empty."""
    whole = (text := Text(file)).toml()
    tables, exercises = whole.pop("exercise", []), []
    if whole or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise text.fault(text.line_of(next(iter(whole), "exercise")), "Begin each exercise with [[exercise]].")
    starts = text.matching(r"^\s*\[\[\s*exercise\s*\]\]")
    for index, table in enumerate(tables):
        with text.checking(table, starts[index] if index < len(starts) else 1):
            scene = Scene.of({key: table[key] for key in _OF_THE_SCENE if key in table}, samples)
            exercise = _Exercise(**{key: value for key, value in table.items() if key not in _OF_THE_SCENE})
            if answers and not exercise.answer:
                raise InputError("This exercise has no answer. Give one, or withhold them all.")
        exercises.append(scene.model_dump(mode="json") | exercise.model_dump() | ({} if answers else {"answer": ""}))
    return exercises
