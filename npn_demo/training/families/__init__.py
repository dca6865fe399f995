"""What each family of networks trains on."""

import torch

from ...checkpoints.recipe import Recipe
from ...tasks import COMPLEX
from ..examples import Examples
from .complex_mri import ScanExamples
from .ct import CTExamples
from .mri import MRIExamples
from .photos import PhotoExamples, ThumbnailExamples

_EXAMPLES = {
    "mri": MRIExamples,
    COMPLEX: ScanExamples,
    "ct": CTExamples,
    "photos": PhotoExamples,
    "single-pixel": ThumbnailExamples,
}


def examples_for(recipe: Recipe, device: torch.device) -> Examples:
    return _EXAMPLES.get(recipe.family, Examples)(recipe, device)
