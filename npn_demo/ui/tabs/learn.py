"""The Learn tab: a lecturer's course, the index of the tour, the exercises and the glossary."""

from collections.abc import Sequence

from ..lessons import Lesson, load_exercises, load_lessons
from ..serving import Service
from ..widget import widget


def _index(lessons: Sequence[Lesson]) -> list[dict[str, str]]:
    return [{"name": lesson.name, "title": lesson.title, "summary": lesson.summary} for lesson in lessons]


def build(service: Service) -> None:
    course = service.course
    own = {"title": course.title, "steps": _index(course.lessons), "exercises": course.exercises}
    widget(
        "tour/learn",
        "lessons",
        steps=_index(load_lessons()),
        exercises=load_exercises(course.answers),
        course=course.folder and own | {"handouts": list(course.handouts)},
    )
