"""Reads lessons and exercises. A lesson is Markdown under a TOML header, and exercises are `[[exercise]]` tables.

A lesson shows its `before` scene, asks its `question`, and once the visitor has chosen, shows its `after` scene and the
answer. `after` holds only what differs. The text above the rule sets the step up, and that below it is the answer.
There `{name}` is a number from the run on show, and `{before.name}` one from the run before.
"""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from markdown_it import MarkdownIt
from pydantic import Field, field_validator, model_validator

from ...core.errors import InputError, unknown
from ...core.files import check_file, read_text
from ...core.limits import MEGABYTE
from ...core.settings import Settings
from ...io.samples import NAMES
from ...problems.experiment import offered_experiment
from ...solve.planting import MOST_DETAILS, Detail

_KEPT = tuple(f"{side}_keeps_{number}" for side in ("baseline", "npn") for number in range(1, MOST_DETAILS + 1))
_ALWAYS = "missing iterations gamma g_error ciz linear network baseline_first baseline_now baseline npn_now npn"
READINGS: dict[str, str | None] = (
    dict.fromkeys(_ALWAYS.split())
    | {"image_change": "touch", "y_change": "touch", "doubt": "doubt", "least_lead": "map", "most_lead": "map"}
    | dict.fromkeys(_KEPT, "plant")
)
"""The numbers that `tour/readings.js` can quote, and the view that each needs."""
_PANELS = """verdict truth measurement baseline npn doubt h_space s_space s_truth s_estimate projection psnr
projection_error ratio residual phi choice wipe details
part-measured part-g part-solver sum-g sum-npn planted planted-baseline planted-npn kept map map-summary"""
PANELS = tuple(_PANELS.split())
_SCENE_KEYS = ("settings", "image", "view", "details")
_QUOTE, _CODE = r"\{(before\.)?([a-z][a-z_0-9]*)\}", r"`[^`]*`|<code[^>]*>.*?</code>"


def _entries(table: Any) -> Iterator[tuple[str, Any]]:
    """Every key with its value, at any depth."""
    for key, value in table.items() if isinstance(table, Mapping) else ():
        yield key, value
        for inner in value if isinstance(value, list) else [value]:
            yield from _entries(inner)


class Text:
    """The lines of a lecturer's file. Its errors give the file's name and the line."""

    def __init__(self, file: Path) -> None:
        self.name = f"{file.parent.name}/{file.name}"
        self.lines = re.split(r"\r\n|\r|\n", read_text(check_file(file, MEGABYTE)))

    def fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def matching(self, pattern: str, start: int = 1) -> list[int]:
        """The numbers of the lines that match, counted from 1."""
        return [number for number, line in enumerate(self.lines, 1) if number >= start and re.search(pattern, line)]

    def line_of(self, key: str, start: int = 1) -> int:
        return next(iter(self.matching(rf"(^|[{{,.\[])\s*\"?{re.escape(key)}\"?\s*[=.\]]", start)), start)

    def toml(self, first: int = 1, last: int | None = None) -> dict[str, Any]:
        try:
            return tomllib.loads("\n" * (first - 1) + "\n".join(self.lines[first - 1 : last]))
        except tomllib.TOMLDecodeError as error:
            reason, _, place = str(error).partition(" (at ")
            line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else last or len(self.lines)
            raise self.fault(line, f"This is not TOML: {reason}.") from None

    @contextmanager
    def checking(self, table: Any, start: int = 1) -> Iterator[None]:
        """Add a line number to any `InputError`: that of the first key or value of `table` that its message names."""
        try:
            yield
        except InputError as error:
            named = []
            for key, value in _entries(table):
                texts = [
                    repr(item) for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)
                ]
                if found := re.search("|".join([rf"\b{re.escape(key)}\b", *map(re.escape, texts)]), str(error)):
                    named.append((found.start(), self.line_of(key, start)))
            raise self.fault(min(named, default=(0, start))[1], str(error)) from None


class Scene(Settings):
    """What the Explore tab shows during one half of a lesson."""

    settings: dict[str, Any] = Field(default_factory=dict, validate_default=True)
    """Flat, as in a link."""
    image: str | None = None
    view: Literal["overview", "large", "touch", "parts", "plant", "doubt", "map"] = "overview"
    focus: tuple[str, ...] = ()
    """The panels to point at. The others are dimmed."""
    veil: tuple[str, ...] = ()
    """The panels that would give the answer away."""
    amount: float = Field(default=0, ge=0, le=1)
    """Where the null-space slider stands."""
    iteration: int | None = Field(default=None, ge=1)
    """Where the scrubber stands, if not at the end."""
    details: tuple[Detail, ...] = Field(default=(), max_length=MOST_DETAILS)

    @field_validator("settings")
    @classmethod
    def _runnable(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return {"task": offered_experiment(settings).task.name} | settings

    @field_validator("focus", "veil")
    @classmethod
    def _known_panels(cls, panels: tuple[str, ...]) -> tuple[str, ...]:
        for panel in panels:
            if panel not in PANELS:
                raise unknown("panel", panel, PANELS)
        return panels

    @classmethod
    def of(cls, table: Any, samples: Collection[str]) -> Self:
        if not isinstance(table, dict):
            raise InputError(f"A scene is a table such as {{ settings = {{ task = 'ct' }} }}, not {table!r}.")
        if (scene := cls(**table)).image not in (None, *NAMES, *samples):
            raise unknown("image", scene.image, (*NAMES, *samples))
        return scene


class _Header(Settings):
    title: str = Field(min_length=1)
    question: str = Field(min_length=1)
    options: tuple[Annotated[str, Field(min_length=1)], ...] = Field(min_length=2, max_length=9)
    summary: str = Field(default="", kw_only=True)
    right: int | None = Field(default=None, kw_only=True)
    """The index of the right option. None where the answer is withheld."""

    @model_validator(mode="after")
    def _among_the_options(self) -> Self:
        if self.right is not None and not 0 <= self.right < len(self.options):
            raise InputError(f"right counts from 0, so it must lie between 0 and {len(self.options) - 1}.")
        return self


class Lesson(_Header):
    """One step of a tour."""

    name: str
    before: Scene
    after: Scene
    setting: str
    answer: str
    """This and `setting` are HTML, with an `output` for each number."""


def parts_of(text: Text) -> tuple[int, int, int]:
    """The lines of the header's two fences, and that of the rule, or one past the end if there is none."""
    fences = text.matching(r"^\+\+\+\s*$")
    if len(fences) < 2 or any(line.strip() for line in text.lines[: fences[0] - 1]):
        raise text.fault(1, "A lesson begins with a TOML header between two lines of +++.")
    return fences[0], fences[1], next(iter(text.matching(r"^---+\s*$", fences[1])), len(text.lines) + 1)


def _html(text: Text, first: int, last: int, now: Scene, before: Scene) -> str:
    """Render lines `first` to `last`, after checking that the scenes can supply each number that they quote."""
    for number, line in enumerate(text.lines[first - 1 : last], first):
        for earlier, name in re.findall(_QUOTE, re.sub(_CODE, "", line)):
            scene = before if earlier else now
            if name not in READINGS:
                raise text.fault(number, f"{unknown('number', name, READINGS)} Put other braces in `backticks`.")
            if READINGS[name] not in (None, scene.view):
                raise text.fault(number, f"{{{name}}} needs a scene with view = {READINGS[name]!r}.")
            if name in _KEPT and int(name[-1]) > len(scene.details):
                raise text.fault(number, f"{{{name}}} needs a scene with {name[-1]} details.")

    def output(found: re.Match[str]) -> str:
        phase = "before" if found[1] or now is before else "after"
        return (
            f'<output data-phase="{phase}" data-name="{found[2]}" aria-live="off">…</output>' if found[2] else found[0]
        )

    html = MarkdownIt("commonmark", {"html": False}).disable("image").render("\n".join(text.lines[first - 1 : last]))
    return re.sub(f"{_CODE}|<a [^>]*>|{_QUOTE}", output, html, flags=re.DOTALL)


def read_lesson(file: Path, samples: Collection[str] = (), answers: bool = True) -> Lesson:
    """Read a lesson, which is named after its file. With `answers` off, its answer is optional and is left out."""
    opening, closing, rule = parts_of(text := Text(file))
    table = text.toml(opening + 1, closing - 1)
    first, changes = table.pop("before", {}), table.pop("after", {})
    with text.checking(table, opening):
        header = _Header(**table)
    with text.checking(first, text.line_of("before")):
        before = Scene.of(first, samples)
    with text.checking(changes, text.line_of("after")):
        if isinstance(changes, dict) and isinstance(settings := changes.get("settings", {}), dict):
            is_same_task = settings.get("task") in (None, before.settings["task"])
            changes = (
                first | {"veil": ()} | changes | {"settings": (before.settings if is_same_task else {}) | settings}
            )
        after = Scene.of(changes, samples)
    setting, answer = (
        _html(text, closing + 1, rule - 1, before, before),
        _html(text, rule + 1, len(text.lines), after, before),
    )
    if answers and header.right is None:
        raise text.fault(text.line_of("options"), "Say which option is right, as in right = 0.")
    if answers and not answer:
        raise text.fault(min(rule, len(text.lines)), "The answer is missing. It follows a line of ---.")
    shown = header.model_dump() | ({"answer": answer} if answers else {"answer": "", "right": None})
    name = re.sub(r"^\d+[-_ ]+", "", file.stem)
    return Lesson(**shown, name=name, before=before, after=after, setting=setting)


class _Exercise(Settings):
    question: str = Field(min_length=1)
    answer: str = ""
    tab: Literal["explore", "geometry", "design", "compare", "train"] = "explore"


def read_exercises(file: Path, samples: Collection[str] = (), answers: bool = True) -> list[dict[str, Any]]:
    """Read a file of exercises. With `answers` off, the answers are optional and are left empty."""
    whole = (text := Text(file)).toml()
    tables, exercises = whole.pop("exercise", []), []
    if whole or not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise text.fault(text.line_of(next(iter(whole), "exercise")), "Begin each exercise with [[exercise]].")
    starts = text.matching(r"^\s*\[\[\s*exercise\s*\]\]")
    for index, table in enumerate(tables):
        with text.checking(table, starts[index] if index < len(starts) else 1):
            scene = Scene.of({key: table[key] for key in _SCENE_KEYS if key in table}, samples)
            exercise = _Exercise(**{key: value for key, value in table.items() if key not in _SCENE_KEYS})
            if answers and not exercise.answer:
                raise InputError("This exercise has no answer. Give one, or withhold them all.")
        exercises.append(scene.model_dump(mode="json") | exercise.model_dump() | ({} if answers else {"answer": ""}))
    return exercises
