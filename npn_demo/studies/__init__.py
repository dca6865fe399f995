"""A user's work that is made of many runs: evaluation and tuning, sweeps, comparison, the theorems and the toy."""

# ruff: noqa: F401
from .comparison import BUDGETS, NETWORKS, compare
from .evaluation import apart, evaluate
from .scores import Scores
from .sweeps import side_by_side, sweep
from .theory import theorems_on
from .tuning import search, tune, tuning_score
