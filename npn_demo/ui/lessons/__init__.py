"""The tour and the exercises. Each step of the tour is a Markdown file under a TOML header.

A step shows its `before` scene, asks its `question`, and once the visitor has chosen, shows its `after` scene and the
answer. `after` holds only what differs. The text above the rule sets the step up, and that below it is the answer.
There `{name}` is a number from the run on show, and `{before.name}` one from the run before: see `tour/readings.js`.
"""

import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Scene:
    settings: dict[str, Any]
    """Flat, as in a link."""
    image: str | None = None
    view: str = "overview"
    focus: list[str] = field(default_factory=list)
    """The panels to point at. The others are dimmed."""
    veil: list[str] = field(default_factory=list)
    """The panels that would give the answer away."""
    amount: float = 0
    """Where the null-space slider stands."""
    iteration: int | None = None
    """Where the scrubber stands, if not at the end."""


@dataclass(frozen=True)
class Lesson:
    name: str
    title: str
    summary: str
    question: str
    options: list[str]
    right: int
    """The index of the right option."""
    before: Scene
    after: Scene
    setting: str
    answer: str
    """This and `setting` are HTML."""


def _lesson(file: Path) -> Lesson:
    _, header, text = file.read_text(encoding="utf-8").split("+++", 2)
    fields = tomllib.loads(header)
    before, changes = Scene(**fields.pop("before")), fields.pop("after", {})
    after = replace(before, **{"veil": [], **changes, "settings": before.settings | changes.get("settings", {})})
    setting, answer = map(MarkdownIt().render, text.split("\n---\n"))
    return Lesson(file.stem.partition("-")[2], before=before, after=after, setting=setting, answer=answer, **fields)


def load_lessons() -> list[Lesson]:
    return [_lesson(file) for file in sorted(_FOLDER.glob("*.md"))]


def load_exercises() -> list[dict[str, Any]]:
    """Each has a `question`, an `answer`, flat `settings` to start from, and the `tab` to open if not Explore."""
    return tomllib.loads((_FOLDER / "exercises.toml").read_text(encoding="utf-8"))["exercise"]
