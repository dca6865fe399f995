"""Simulated training examples: an image, an H and its measurement. Each modality has a file.

The probabilities and ranges in this package were chosen by hand, to cover the settings that users meet. The shipped
weights were trained with them, so a change here changes what the commands in the manifest train.
"""

# ruff: noqa: F401
import torch

from ...checkpoints import Recipe
from ...operators.forms import Form
from ...tasks import COMPLEX
from .base import CPU, Draw, Example, Examples, Layout, measured, new_seed
from .ct import CTExamples
from .mri import ComplexMRIExamples, MRIExamples
from .photos import PhotoExamples, ThumbnailExamples

_EXAMPLES = {
    "mri": MRIExamples,
    COMPLEX: ComplexMRIExamples,
    "ct": CTExamples,
    "photos": PhotoExamples,
    "single-pixel": ThumbnailExamples,
}


def examples_for(recipe: Recipe, device: torch.device, channels: int = 1) -> Examples:
    """The source of examples for the recipe's family. `channels` is the most that a training image has."""
    return _EXAMPLES.get(recipe.family, Examples)(recipe, device, channels)
