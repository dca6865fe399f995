"""The designs of S, and their measures."""

# ruff: noqa: F401
from .designs import DESIGNS, LEARNED_P_RATIOS, Design, check_design, design_s, designs_for, shipped_learned, stored_s
from .measures import coverage, leakage, squared_norm
from .statistics import FORMAT_VERSION, gather_moments, gather_power
