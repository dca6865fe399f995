"""Examples from real scans."""

import numpy as np
from torch import Tensor

from ...tasks import shared_inverse
from ..examples import Example, Examples
from ..pool import Pool
from .slices import RawSlice


def is_raw(pool: Pool) -> bool:
    return isinstance(pool.pictures[0], RawSlice)


class RawExamples(Examples):
    """Each scan has an H of its own, so a batch is several draws. A pool of plain images goes to `simulated`."""

    def __init__(self, simulated: Examples) -> None:
        super().__init__(simulated.recipe, simulated.device)
        self.simulated = simulated
        self.draws = 1 if self.recipe.role in ("denoiser", "diffusion") else self.recipe.batch

    def clean(self, pool: Pool, rng: np.random.Generator) -> Tensor:
        return self.simulated.clean(pool, rng)

    def draw(self, pool: Pool, rng: np.random.Generator) -> Example:
        if not isinstance(scan := pool.pictures[int(rng.integers(len(pool.pictures)))], RawSlice):
            return self.simulated.draw(pool, rng)
        made = scan.measurement(rng)
        assert made.truth is not None
        return Example(
            made.truth, made.y, made.H, made.H.complement(), shared_inverse(made.task, made.H, made.noise), made.noise
        )
