"""Trained weights: their file format, the set that ships, running a G, and sharing through the Hugging Face Hub.

`store` serves the shipped weights by name. `hub`, `sharing`, `manifest` and `published` are imported as modules.
"""

from . import store
from .checkpoint import (
    CHECKPOINT_FILE,
    FAMILIES,
    ONE_SETTING_ONLY,
    Checkpoint,
    Header,
    Recipe,
    load_checkpoint,
    read_header,
    tasks_of,
)
from .predictor import shipped_g

__all__ = [
    "CHECKPOINT_FILE",
    "FAMILIES",
    "ONE_SETTING_ONLY",
    "Checkpoint",
    "Header",
    "Recipe",
    "load_checkpoint",
    "read_header",
    "shipped_g",
    "store",
    "tasks_of",
]
