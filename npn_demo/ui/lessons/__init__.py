"""The tour, the exercises and a lecturer's course. `docs/teaching.md` describes their formats."""

from .course import Course, load_course, load_exercises, load_lessons
from .steps import PANELS, READINGS, Lesson, Scene

__all__ = ["PANELS", "READINGS", "Course", "Lesson", "Scene", "load_course", "load_exercises", "load_lessons"]
