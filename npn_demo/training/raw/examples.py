"""Examples from real scans."""

import numpy as np
from torch import Tensor

from ...tasks import shared_inverse
from ..datasets import Dataset
from ..examples import Example, Examples
from .slices import RawSlice


def is_raw(dataset: Dataset) -> bool:
    return isinstance(dataset.images[0], RawSlice)


class RawExamples(Examples):
    """Each scan has an H of its own, so a batch is several draws. A dataset of plain images goes to `simulated`."""

    def __init__(self, simulated: Examples) -> None:
        super().__init__(simulated.recipe, simulated.device)
        self.simulated = simulated
        self.draws = 1 if self.recipe.role in ("denoiser", "diffusion") else self.recipe.batch

    def clean(self, dataset: Dataset, rng: np.random.Generator) -> Tensor:
        return self.simulated.clean(dataset, rng)

    def draw(self, dataset: Dataset, rng: np.random.Generator) -> Example:
        if not isinstance(scan := dataset.images[int(rng.integers(len(dataset.images)))], RawSlice):
            return self.simulated.draw(dataset, rng)
        made = scan.measurement(rng)
        assert made.truth is not None
        return Example(
            made.truth, made.y, made.H, made.H.complement(), shared_inverse(made.task, made.H, made.noise), made.noise
        )
