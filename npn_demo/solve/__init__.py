"""Solving a problem: from an experiment to a method, from the method to iterates, and from those to a result.

Each step imports only from the steps before it.

    method.py    `initial_method` reads the experiment, and fills what it leaves open from `defaults.py`.
    choice.py    `choose` picks γ and the strengths on a validation problem, if γ is "auto". `resolve` does both.
    engine.py    `iterate` steps a solver on a batch, and `run_batch` takes any number of problems to their end.
    frames.py    The figures of each iterate.
    results.py   A `Result` collects the frames, and gives the verdict, the figure, the rival and the doubt.
    running.py   `solve`, `reconstruct` and their streaming forms.

Long work is a generator that pauses after each iteration, so that a server can share the processor or stop it.
`finish` runs one to its end.
"""

from . import planting
from .choice import choose, resolve, resolve_baseline
from .defaults import Model, load_model, shipped_model
from .engine import BatchItem, Outcome, batch_size, denoiser_for, finish, iterate, run_batch
from .frames import CURVES, Frame, Monitor, Trace
from .method import Choice, Method, chooses_gamma, for_a_good_start, initial_method, shipped_name
from .results import Result, quick_baselines
from .running import Run, reconstruct, solve, stream, stream_problem
from .validation import Validation, validation_for
from .verdict import solver_in_words

__all__ = [
    "CURVES",
    "BatchItem",
    "Choice",
    "Frame",
    "Method",
    "Model",
    "Monitor",
    "Outcome",
    "Result",
    "Run",
    "Trace",
    "Validation",
    "batch_size",
    "choose",
    "chooses_gamma",
    "denoiser_for",
    "finish",
    "for_a_good_start",
    "initial_method",
    "iterate",
    "load_model",
    "planting",
    "quick_baselines",
    "reconstruct",
    "resolve",
    "resolve_baseline",
    "run_batch",
    "shipped_model",
    "shipped_name",
    "solve",
    "solver_in_words",
    "stream",
    "stream_problem",
    "validation_for",
]
