"""The Train tab: train a G for Explore's experiment, and keep, load and share checkpoints."""

from .checkpoints import CheckpointActions, describe, open_g
from .folders import CheckpointFolder
from .jobs import Choices, prepare
from .layout import build
from .trainings import Trainings

__all__ = ["CheckpointActions", "CheckpointFolder", "Choices", "Trainings", "build", "describe", "open_g", "prepare"]
