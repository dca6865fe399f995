"""The lessons. Each is a Markdown file under a TOML header that sets up its experiment."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Lesson:
    name: str
    title: str
    text: str
    buttons: list[dict[str, Any]]
    """Each has a `label`, flat `settings`, and the `tab` to open if that is not Explore."""


def load_lessons() -> list[Lesson]:
    lessons = []
    for file in sorted(Path(__file__).parent.glob("*.md")):
        _, header, text = file.read_text(encoding="utf-8").split("+++", 2)
        lessons.append(Lesson(file.stem.partition("-")[2], text=text.strip(), **tomllib.loads(header)))
    return lessons
