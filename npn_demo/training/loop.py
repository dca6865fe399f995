"""The training loop that the command line and the Train tab both step through."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ..checkpoints.checkpoint import Checkpoint, Header, is_checkpoint
from ..checkpoints.recipe import Recipe
from ..core.device import get_device
from ..core.errors import InputError
from ..core.outputs import check_output, keep_earlier
from ..core.process_group import ProcessGroup
from ..networks import Optimiser, start_from
from .end_to_end import Unrolled
from .families import examples_for
from .joint import Joint
from .objectives import Denoising, Diffusion, Direct, Objective, Projection, Score
from .pool import Pool, digest_of
from .presets import UNTIL_TIME_IS_UP
from .raw.examples import RawExamples, is_raw

_OBJECTIVES: dict[str, type[Objective]] = {
    "g": Projection,
    "direct": Direct,
    "denoiser": Denoising,
    "diffusion": Diffusion,
    "unrolled": Unrolled,
    "unrolled-npn": Unrolled,
}
_VALIDATIONS, _CHECK_SECONDS = 20, 120
_SPACING = 5
"""A timed training goes on for this many times as long as a validation takes before the next, so a minute stays one."""
_DEDICATED_BATCHES, _GENERAL_BATCHES = 4, 16
_FEWEST_IMAGES = 8
"""A validation on fewer would pick the best weights by chance."""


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
    """Present up to 20 times in a run, or every two minutes, and always at the last step."""


class _BatchLoss(nn.Module):
    """A whole step's loss in one call, as DistributedDataParallel needs it."""

    def __init__(self, objective: Objective) -> None:
        super().__init__()
        self.objective = objective

    def forward(self, pool: Pool, rng: np.random.Generator) -> Tensor:
        return torch.stack([self.objective(pool, rng).loss for _ in range(self.objective.examples.draws)]).mean()


class Trainer:
    """Iterate over it to train. Leave off at any time: `out` holds the best weights so far.

    A checkpoint that is already there stays until a step has been validated, and is then `kept` beside the new one.
    `start` gives the first weights. With `resume`, the step count and the learning rate go on from there too.
    In a `group`, each process draws a batch of its own, and the leader writes the checkpoint.
    """

    def __init__(
        self,
        recipe: Recipe,
        train: Pool,
        val: Pool,
        out: Path,
        start: Checkpoint | None = None,
        resume: bool = False,
        group: ProcessGroup | None = None,
    ) -> None:
        self.group, self._stopping = group or ProcessGroup(), False
        self.recipe, self.train, self.val, self.out = recipe, train, val, out
        check_output(out, "a checkpoint", is_checkpoint)
        self.digest = digest_of(train, val)
        self.has_other_data = bool(resume and start and start.header.data_digest not in ("", self.digest))
        self._goes_on = bool(resume and start and start.header.data_digest == self.digest)
        self.kept: Path | None = None
        self._saved: Checkpoint | None = None
        device = get_device()
        network = recipe.architecture.build(recipe.seed, device)
        objective = Joint if recipe.learns_s else _OBJECTIVES[recipe.role]
        examples, raw = examples_for(recipe, device), is_raw(train) or is_raw(val)
        self.objective: Objective = objective(recipe, network, RawExamples(examples) if raw else examples)
        batches = _DEDICATED_BATCHES if recipe.sensing or raw else _GENERAL_BATCHES
        self._batches = max(batches, math.ceil(_FEWEST_IMAGES / recipe.batch))
        if start is not None:
            if not recipe.architecture.holds(start.header.recipe.architecture):
                raise InputError("The starting weights have another architecture. Keep theirs, or start from scratch.")
            start_from(network, start.state)
            if (
                isinstance(self.objective, Joint)
                and start.rows is not None
                and start.rows.shape == self.objective.S.shape
            ):
                self.objective.S.data.copy_(start.rows)
        self.step, self.elapsed = (start.header.step, start.header.elapsed) if start and resume else (0, 0.0)
        self.best: Checkpoint | None = None
        self.first_step = self.step
        self.earlier = () if start is None else start.header.earlier
        if start is not None and not resume:
            self.earlier += (start.header.recipe,)

    @property
    def done(self) -> float:
        return min(1.0, max(self.step / self.recipe.steps, self.elapsed / (self.recipe.seconds or np.inf)))

    def stop(self) -> None:
        """Make the next step the last, and validate after it. Called in one process, it stops the whole group."""
        self._stopping = True

    def __iter__(self) -> Iterator[Progress]:
        optimiser = Optimiser(self.objective, self.recipe.rate)
        batch_loss, rank = self.group.shared(_BatchLoss(self.objective)), self.group.rank
        began = time.monotonic()
        self.validate()
        pause = _SPACING * (time.monotonic() - began) if self.recipe.steps == UNTIL_TIME_IS_UP else 0
        checked, stopped = self.elapsed, 0.0
        while self.done < 1 and not stopped:
            began, before = time.monotonic(), self.done
            with torch.enable_grad():
                rng = np.random.default_rng([self.recipe.seed, self.step, *([2, rank] if rank else [])])
                loss = batch_loss(self.train, rng)
                optimiser.step(loss, self.done)
            mean_loss, seconds, stopped = self.group.mean([loss.item(), time.monotonic() - began, self._stopping])
            self.step, self.elapsed = self.step + 1, self.elapsed + seconds
            due = int(self.done * _VALIDATIONS) > int(before * _VALIDATIONS) or self.elapsed - checked > _CHECK_SECONDS
            due = (due and self.elapsed - checked >= pause) or self.done == 1 or bool(stopped)
            validation, checked = (self.validate(), self.elapsed) if due else (None, checked)
            yield Progress(self.step, self.done, self.elapsed * (1 / self.done - 1), mean_loss, validation)

    @torch.no_grad()
    def validate(self) -> Validation:
        """Score the same held-out examples as always, and save the weights if they are the best so far."""
        rng = np.random.default_rng([self.recipe.seed, 0, 1])
        self.objective.eval()
        scores = [self.objective(self.val, rng) for _ in range(self._batches)]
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
                data_digest=self.digest,
            )
            state = {name: value.half().clone() for name, value in self.objective.network.state_dict().items()}
            self.best = Checkpoint(header, state, self.objective.rows())
        if self.group.leads:
            self._save(self.best)
        return result

    def _save(self, best: Checkpoint) -> None:
        if self._saved is None:
            if self.step == self.first_step and self.out.exists():
                return
            self.kept = None if self._goes_on else keep_earlier(self.out)
        if best is not self._saved:
            best.save(self.out)
            self._saved = best
