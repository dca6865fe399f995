"""Trained weights: their file format, the set that ships, running a G, and sharing through the Hugging Face Hub.

`store` serves the shipped weights by name. `hub`, `sharing`, `manifest` and `published` are imported as modules.
"""

from . import store
from .checkpoint import CHECKPOINT_FILE, Checkpoint, Header, load_checkpoint, read_header
from .predictor import Model, Network, predict, predict_together, shipped_g
from .recipe import FAMILIES, ONE_SETTING_ONLY, Recipe, tasks_of

__all__ = [
    "CHECKPOINT_FILE",
    "FAMILIES",
    "ONE_SETTING_ONLY",
    "Checkpoint",
    "Header",
    "Model",
    "Network",
    "Recipe",
    "load_checkpoint",
    "predict",
    "predict_together",
    "read_header",
    "shipped_g",
    "store",
    "tasks_of",
]
