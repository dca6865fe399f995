"""Ways to spare work that a test does not look at. Each is a fixture of the same name, in `conftest.py`.

A test of a shipped figure, or of what a step of the tour claims, must not use them.
"""

from dataclasses import replace
from importlib import import_module


def one_symmetry(patch):
    """Ask f once. Its mean over flips and turns gains tenths of a dB, and takes up to four times as long."""
    from npn_demo.checkpoints import predictor

    patch.setattr(predictor, "symmetries", lambda *_: predictor.SYMMETRIES[:1])


def few_iterations(patch):
    """A quarter of each solver's default iterations, for code that must run as printed, and so names none."""
    from npn_demo.solvers import SOLVERS

    for name, solver in SOLVERS.items():
        patch.setitem(SOLVERS, name, replace(solver, iterations=max(6, solver.iterations // 4)))


def short_validation(patch):
    """Validate a training on one draw. The usual eight would take most of a short training's time."""
    for name in ("_VALIDATION_DRAWS_FOR_ONE_H", "_VALIDATION_DRAWS_FOR_A_FAMILY", "_MIN_VALIDATION_IMAGES"):
        patch.setattr(f"npn_demo.training.loop.{name}", 1)


def small_batches(patch):
    """Train on two images in a step. A step would take as many small images as make two of 128²."""
    patch.setattr("npn_demo.training.examples.base.Layout.total", lambda self, pixels: 2)


def quick_doubt(patch):
    """Take the doubt from two flips of the measurement. It is usually taken from twelve answers of f."""
    trust = import_module("npn_demo.solve.trust")  # by name, since `npn.solve` is a function
    patch.setattr(trust, "SYMMETRIES", trust.SYMMETRIES[:2])
