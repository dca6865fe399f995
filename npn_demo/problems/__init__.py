"""Problems: a measurement with its S and G(y). `experiment.py` has what a user asks for, and `posing.py` makes one."""

# ruff: noqa: F401
from .experiment import Experiment, from_flat, pack_sides
from .posing import pose, simulate, simulated
from .problem import Problem
from .source import Source, inspect_file, task_for
