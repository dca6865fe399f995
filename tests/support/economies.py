"""Ways to spare work that a test does not look at. Most are fixtures of the same name, in `conftest.py`.

A test of a shipped figure, or of what a step of the tour claims, must not use them.
"""

import copy
import math
from dataclasses import replace
from importlib import import_module

import numpy as np


def one_symmetry(patch):
    """Ask f once. Its mean over flips and turns gains tenths of a dB, and takes up to four times as long."""
    from npn_demo.checkpoints import predictor

    patch.setattr(predictor, "symmetries", lambda *_: predictor.SYMMETRIES[:1])


def rough_network(patch):
    """For tests of what is done with f's image, and not of how good it is. It is far quicker, and a few dB worse.

    f is asked once, and runs a third of its stages. The doubt comes from two flips of the measurement.
    """
    from npn_demo.networks import Deep

    def forward(network, *arguments, whole=Deep.forward):
        if not network.gates.requires_grad:  # one that is being trained stays whole
            stages = len(network.gates)
            kept = np.linspace(0, stages - 1, math.ceil(stages / 3)).round().astype(int).tolist()
            network = copy.copy(network)
            network._parameters = {name: values[kept] for name, values in network._parameters.items()}
        return whole(network, *arguments)

    one_symmetry(patch)
    patch.setattr(Deep, "forward", forward)
    trust = import_module("npn_demo.solve.trust")  # by name, since `npn.solve` is a function
    patch.setattr(trust, "SYMMETRIES", trust.SYMMETRIES[:2])


def few_iterations(patch):
    """A quarter of each solver's default iterations, for code that must run as printed, and so names none."""
    from npn_demo.solvers import SOLVERS

    for name, solver in SOLVERS.items():
        patch.setitem(SOLVERS, name, replace(solver, iterations=max(6, solver.iterations // 4)))


def on_the_server(patch):
    """Those economies of the browser's server that change a run's answer. Its tests need the same ones."""
    rough_network(patch)
    few_iterations(patch)


def short_validation(patch):
    """Validate a training on one draw. The usual eight would take most of a short training's time."""
    for name in ("_VALIDATION_DRAWS_FOR_ONE_H", "_VALIDATION_DRAWS_FOR_A_FAMILY", "_MIN_VALIDATION_IMAGES"):
        patch.setattr(f"npn_demo.training.loop.{name}", 1)


def small_batches(patch):
    """Train on two images in a step. A step would take as many small images as make two of 128²."""
    patch.setattr("npn_demo.training.examples.base.Layout.total", lambda self, pixels: 2)
