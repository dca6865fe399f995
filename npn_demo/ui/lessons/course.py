"""Loads the built-in tour and exercises, and a lecturer's folder of lessons, exercises, samples and handouts."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from ...core.errors import InputError, unknown
from ...core.files import AnyPath
from ...core.settings import Settings
from ...io.archive.base import natural_order
from ...io.read import read_image
from ...io.samples import NAMES, SAMPLES
from .steps import Lesson, Text, parts_of, read_exercises, read_lesson

FORMAT_VERSION = 1
_BUILT_IN = Path(__file__).parent


def load_lessons() -> list[Lesson]:
    return [read_lesson(file) for file in sorted(_BUILT_IN.glob("*.md"))]


def load_exercises(answers: bool = True) -> list[dict[str, Any]]:
    return read_exercises(_BUILT_IN / "exercises.toml", answers=answers)


class _About(Settings):
    format_version: int = FORMAT_VERSION
    title: str = ""
    answers: bool = True


@dataclass(frozen=True)
class Course:
    """A lecturer's additions to the page. `Course()` is the empty course."""

    folder: Path | None = None
    title: str = ""
    answers: bool = True
    """If False, no answer to an exercise or to one of these lessons reaches a browser."""
    lessons: list[Lesson] = field(default_factory=list)
    exercises: list[dict[str, Any]] = field(default_factory=list)
    samples: dict[str, Path] = field(default_factory=dict)
    handouts: dict[str, Path] = field(default_factory=dict)

    def samples_for(self, family: str) -> list[str]:
        return [name for name, file in self.samples.items() if file.parent.name in ("samples", family)]

    def published(self) -> dict[str, bytes]:
        """The files that a server needs, by their place in the folder. Withheld answers are cut out of them."""
        assert self.folder is not None
        about = _About(title=self.title, answers=self.answers).model_dump()
        lessons, exercises = _files(self.folder / "lessons", "*.md"), _files(self.folder, "exercises.toml")
        files = {
            file: file.read_bytes() for file in (*lessons, *exercises, *self.samples.values(), *self.handouts.values())
        }
        if not self.answers:
            files |= {file: _lesson_without_answer(Text(file)).encode() for file in lessons}
            files |= {file: _exercises_without_answers(Text(file)).encode() for file in exercises}
        placed = {file.relative_to(self.folder).as_posix(): data for file, data in files.items()}
        return placed | {"course.toml": tomlkit.dumps(about).encode()}


def _without(table: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name != key}


def _lesson_without_answer(text: Text) -> str:
    """The lesson's file without its answer. The header is written anew, so that no comment gives the answer away."""
    opening, closing, rule = parts_of(text)
    header = tomlkit.dumps(_without(text.toml(opening + 1, closing - 1), "right"))
    return "\n".join(["+++", header, "+++", *text.lines[closing : rule - 1], ""])


def _exercises_without_answers(text: Text) -> str:
    return tomlkit.dumps({"exercise": [_without(table, "answer") for table in text.toml().get("exercise", [])]})


def _files(folder: Path, pattern: str) -> list[Path]:
    hidden = (".", "~", "Thumbs.db", "desktop.ini")
    files = (file for file in folder.glob(pattern) if file.is_file() and not file.name.startswith(hidden))
    return sorted(files, key=lambda file: natural_order(file.name))


def _about(folder: Path) -> _About:
    if not (file := folder / "course.toml").exists():
        return _About()
    table = (text := Text(file)).toml()
    with text.checking(table):
        if table.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"This release reads format_version {FORMAT_VERSION}. Upgrade NPN Explorer.")
        return _About(**table)


def _samples(folder: Path) -> dict[str, Path]:
    samples: dict[str, Path] = {}
    for file in (*_files(folder, "*"), *_files(folder, "*/*")):
        try:
            if file.parent != folder and file.parent.name not in SAMPLES:
                raise unknown("folder of samples", file.parent.name, SAMPLES)
            if file.stem in (*NAMES, *samples, "upload", "measurement"):
                raise InputError(f"The name {file.stem!r} is taken. Rename the file.")
            if file.suffix.lower() not in (".md", ".txt"):
                read_image(file)
                samples[file.stem] = file
        except InputError as error:
            raise InputError(f"{file.relative_to(folder.parent).as_posix()}: {error}") from None
    return samples


def load_course(path: AnyPath | None = None, answers: bool = True) -> Course:
    """The course in `path`, or else in `NPN_COURSE`. It withholds the answers if it or the caller says so."""
    if not (path := path or os.environ.get("NPN_COURSE")):
        return Course(answers=answers)
    if not (folder := Path(path).expanduser().resolve()).is_dir():
        raise InputError(f"There is no course folder {folder.name!r}. Check the path.")
    about, samples = _about(folder), _samples(folder / "samples")
    answers, lessons, taken = answers and about.answers, [], {lesson.name for lesson in load_lessons()}
    for file in _files(folder / "lessons", "*.md"):
        lessons.append(lesson := read_lesson(file, samples, answers))
        if lesson.name in taken:
            raise Text(file).fault(1, f"Another lesson is named {lesson.name!r}. Rename the file.")
        taken.add(lesson.name)
    exercises = [each for file in _files(folder, "exercises.toml") for each in read_exercises(file, samples, answers)]
    handouts = {file.name: file for file in _files(folder / "handouts", "*")}
    if not (lessons or exercises or samples or handouts):
        raise InputError(
            f"{folder.name!r} has no lessons/*.md, exercises.toml, samples or handouts, so it is no course."
        )
    return Course(folder, about.title or folder.name, answers, lessons, exercises, samples, handouts)
