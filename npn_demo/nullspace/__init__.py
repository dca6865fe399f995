"""The designs of S, and their measures."""

from .designs import DESIGNS, design_s
from .measures import coverage, leakage

__all__ = ["DESIGNS", "coverage", "design_s", "leakage"]
