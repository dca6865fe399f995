"""The training loop that the command line and the Train tab both step through."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from ..checkpoint import Checkpoint, Header
from ..device import get_device
from ..errors import InputError
from ..networks.optimiser import Optimiser
from ..recipe import Recipe
from .end_to_end import Unrolled
from .examples import Examples
from .joint import Joint
from .objectives import Denoising, Diffusion, Direct, Objective, Projection, Score
from .pool import Pool

_OBJECTIVES: dict[str, type[Objective]] = {
    "g": Projection,
    "direct": Direct,
    "denoiser": Denoising,
    "diffusion": Diffusion,
    "unrolled": Unrolled,
    "unrolled-npn": Unrolled,
}
_VALIDATIONS, _CHECK_SECONDS = 20, 120
_DEDICATED_BATCHES, _GENERAL_BATCHES = 4, 16


@dataclass(frozen=True)
class Validation:
    loss: float
    relative_error: float
    example: Score


@dataclass(frozen=True)
class Progress:
    step: int
    done: float
    """The share of training behind us, from 0 to 1."""
    seconds_left: float
    loss: float
    validation: Validation | None
    """Present 20 times in a run, or every two minutes, and always at the last step."""


class Trainer:
    """Iterate over it to train. Leave off at any time: `out` holds the best weights so far.

    `start` gives the first weights. With `resume`, the step count and the learning rate go on from there too.
    """

    def __init__(
        self,
        recipe: Recipe,
        train: Pool,
        val: Pool,
        out: Path,
        start: Checkpoint | None = None,
        resume: bool = False,
    ) -> None:
        self.recipe, self.train, self.val, self.out = recipe, train, val, out
        device = get_device()
        network = recipe.architecture.build(recipe.seed, device)
        objective = Joint if recipe.learns_s else _OBJECTIVES[recipe.role]
        self.objective: Objective = objective(recipe, network, Examples(recipe, device))
        if start is not None:
            if start.header.recipe.architecture != recipe.architecture:
                raise InputError("The starting weights have another architecture. Keep theirs, or start from scratch.")
            network.load_state_dict(start.state)
            if (
                isinstance(self.objective, Joint)
                and start.rows is not None
                and start.rows.shape == self.objective.S.shape
            ):
                self.objective.S.data.copy_(start.rows)
        self.step, self.elapsed = (start.header.step, start.header.elapsed) if start and resume else (0, 0.0)
        self.best: Checkpoint | None = None
        self.earlier = () if start is None else start.header.earlier + (start.header.recipe,) * (not resume)

    @property
    def done(self) -> float:
        return min(1.0, max(self.step / self.recipe.steps, self.elapsed / (self.recipe.seconds or np.inf)))

    def __iter__(self) -> Iterator[Progress]:
        optimiser = Optimiser(self.objective, self.recipe.rate)
        self.validate()
        checked = self.elapsed
        while self.done < 1:
            began, before = time.monotonic(), self.done
            with torch.enable_grad():
                loss = self.objective(self.train, np.random.default_rng([self.recipe.seed, self.step])).loss
                optimiser.step(loss, self.done)
            self.step, self.elapsed = self.step + 1, self.elapsed + time.monotonic() - began
            due = int(self.done * _VALIDATIONS) > int(before * _VALIDATIONS) or self.elapsed - checked > _CHECK_SECONDS
            validation, checked = (self.validate(), self.elapsed) if due else (None, checked)
            yield Progress(self.step, self.done, self.elapsed * (1 / self.done - 1), loss.item(), validation)

    @torch.no_grad()
    def validate(self) -> Validation:
        """Score the same held-out examples as always, and save the weights if they are the best so far."""
        rng = np.random.default_rng([self.recipe.seed, 0, 1])
        self.objective.eval()
        scores = [
            self.objective(self.val, rng)
            for _ in range(_DEDICATED_BATCHES if self.recipe.sensing else _GENERAL_BATCHES)
        ]
        self.objective.train()
        errors = [(s.estimate - s.target).norm() / s.target.norm().clamp_min(1e-12) for s in scores]
        figures = {"loss": torch.stack([s.loss for s in scores]).mean(), "relative_error": torch.stack(errors).mean()}
        result = Validation(figures["loss"].item(), figures["relative_error"].item(), scores[0])
        if not np.isfinite(result.loss):
            raise InputError("Training diverged. The best weights so far are kept; lower the learning rate.")
        if self.best is None or result.loss < self.best.header.validation["loss"]:
            validation = {name: round(value.item(), 6) for name, value in figures.items()}
            header = Header(
                recipe=self.recipe,
                step=self.step,
                elapsed=self.elapsed,
                data=self.train.credit,
                earlier=self.earlier[-20:],
                validation=validation,
            )
            state = {name: value.half().clone() for name, value in self.objective.network.state_dict().items()}
            self.best = Checkpoint(header, state, self.objective.rows())
            self.best.save(self.out)
        return result
