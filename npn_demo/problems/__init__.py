"""Problems: a measurement with its S and G(y). `experiment.py` has what a user asks for, and `posing.py` makes one."""

from .experiment import Experiment, pack_sides
from .flat import from_flat
from .posing import pose
from .problem import Problem
from .simulation import simulate, simulated

__all__ = ["Experiment", "Problem", "from_flat", "pack_sides", "pose", "simulate", "simulated"]
