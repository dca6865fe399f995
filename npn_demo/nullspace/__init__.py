"""The designs of S, and their measures."""

from .designs import DESIGNS, LEARNED_P_RATIOS, design_s, shipped_learned, stored_s
from .measures import coverage, leakage, squared_norm
from .statistics import FORMAT_VERSION, gather_moments, gather_power

__all__ = [
    "DESIGNS",
    "FORMAT_VERSION",
    "LEARNED_P_RATIOS",
    "coverage",
    "design_s",
    "gather_moments",
    "gather_power",
    "leakage",
    "shipped_learned",
    "squared_norm",
    "stored_s",
]
