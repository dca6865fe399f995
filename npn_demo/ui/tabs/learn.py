"""The Learn tab: the index of the tour, the exercises and the glossary."""

from ..lessons import load_exercises, load_lessons
from ..serving.service import Service
from ..widget import widget


def build(service: Service) -> None:
    steps = [{"name": lesson.name, "title": lesson.title, "summary": lesson.summary} for lesson in load_lessons()]
    widget("tour/learn", "lessons", steps=steps, exercises=load_exercises())
