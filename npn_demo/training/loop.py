"""The training loop: draw a batch, take a step, and validate and save now and then."""

import contextlib
import functools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..checkpoints import CHECKPOINT_FILE, Checkpoint, Header, Recipe
from ..core import Output
from ..core.device import get_device
from ..core.errors import InputError
from ..core.processes import ProcessGroup
from ..networks import Optimiser
from .batches import Batches, Pieces
from .datasets import Dataset, digest_of
from .examples import examples_for
from .objectives import Objective, Score, objective_for
from .raw import RawExamples, can_be_sent, is_raw
from .request import UNTIL_TIME_IS_UP
from .workers import MOST_WORKERS, load, workers_for

# These are chosen by hand, to trade a smooth validation curve against time spent on it.
_VALIDATIONS = 20
_MAX_SECONDS_BETWEEN_VALIDATIONS = 120
_TRAINING_TO_VALIDATION_TIME = 5
"""A timed training trains at least this many times as long as it validates."""
_VALIDATION_DRAWS_FOR_ONE_H, _VALIDATION_DRAWS_FOR_A_FAMILY = 4, 16
_MIN_VALIDATION_IMAGES = 8
"""With fewer, the best weights would be picked by chance."""
_FEWEST_STEPS_FOR_WORKERS, _FEWEST_SECONDS_FOR_WORKERS = 100, 20
"""Workers take some seconds to start, which a shorter training would not win back."""


@dataclass(frozen=True)
class Validation:
    """The mean loss and relative error on the held-out examples, and the first of them for display."""

    loss: float
    relative_error: float
    example: Score


@dataclass(frozen=True)
class Progress:
    """The state of a training after one step."""

    step: int
    done: float
    """The share of the schedule that is done, from 0 to 1."""
    seconds_left: float
    loss: float
    validation: Validation | None
    """Present up to 20 times in a run, or every two minutes, and always at the last step."""


class _BatchLoss(nn.Module):
    """The mean loss of a step's examples, weighted by their pixels, in one call as DistributedDataParallel requires."""

    def __init__(self, objective: Objective) -> None:
        super().__init__()
        self.objective = objective

    def forward(self, batch: list[Any]) -> Tensor:
        pixels = [example.x[:, 0].numel() for example in batch]
        losses = [count * self.objective(example).loss for count, example in zip(pixels, batch, strict=True)]
        return torch.stack(losses).sum() / sum(pixels)


class Trainer:
    """Trains one network as it is iterated over. Iteration may end at any time: `best` holds the best weights so far.

    Args:
        recipe: The network, its schedule, and the H that it is for.
        train: The images that batches are drawn from.
        val: The images that choose the best weights.
        out: Where `best` is saved whenever it changes. A checkpoint that is there stays until a step is validated.
        start: The first weights. They are validated too, so `best` never has a higher validation loss.
        resume: Whether the step count and the schedule continue from `start`.
        group: Each process draws its own batch, and the first writes the checkpoint.
        workers: How many processes draw the batches. None suits the machine. The batches do not depend on it.
    """

    def __init__(
        self,
        recipe: Recipe,
        train: Dataset,
        val: Dataset,
        out: Output | Path | None = None,
        start: Checkpoint | None = None,
        resume: bool = False,
        group: ProcessGroup | None = None,
        workers: int | None = None,
    ) -> None:
        if workers is not None and not (isinstance(workers, int) and 0 <= workers <= MOST_WORKERS):
            raise InputError(f"workers must be a whole number from 0 to {MOST_WORKERS}, not {workers!r:.60}.")
        self.recipe, self.train, self.val, self.group = recipe, train, val, group or ProcessGroup()
        self.output = Output(out, CHECKPOINT_FILE) if isinstance(out, Path) else out
        self.best: Checkpoint | None = None
        self.step, self.elapsed = (start.header.step, start.header.elapsed) if start and resume else (0, 0.0)
        self._first_step, self._digest, self._stopping = self.step, digest_of(train, val), False
        self._saved: Checkpoint | None = None
        self._earlier: tuple[Recipe, ...] = ()

        device, self._is_raw = get_device(), is_raw(train) or is_raw(val)
        examples = examples_for(recipe, device, train.channels)
        examples = RawExamples(examples) if self._is_raw else examples
        network = recipe.architecture.build(recipe.seed, device)
        self.objective = objective_for(recipe, network, examples)
        self.batches = Batches(examples, train, self.group.rank)
        is_short = recipe.steps - self.step < _FEWEST_STEPS_FOR_WORKERS
        is_short |= (recipe.seconds or math.inf) - self.elapsed < _FEWEST_SECONDS_FOR_WORKERS
        usual = 0 if is_short else workers_for(device)
        self.workers = (usual if workers is None else workers) if can_be_sent(train) else 0
        if start is not None:
            self.objective.start_from(start)
            self._earlier = start.header.earlier if resume else (*start.header.earlier, start.header.recipe)
            if self.output and resume and start.header.data_digest == self._digest:
                self.output.adopt()  # the same training goes on, so its file is replaced and no copy is kept

    @property
    def done(self) -> float:
        """The share of the schedule that is done, by steps or by time, whichever is further."""
        return min(1.0, max(self.step / self.recipe.steps, self.elapsed / (self.recipe.seconds or np.inf)))

    def stop(self) -> None:
        """Make the next step the last, and validate after it. Called in one process, it stops the whole group."""
        self._stopping = True

    def _pieces(self, loaded: Iterator[Pieces]) -> Pieces:
        try:
            return next(loaded)
        except (RuntimeError, OSError, EOFError):
            if not self._stopping:
                raise
            return self.batches[self.step]  # the signal that stops this process has ended its workers

    def __iter__(self) -> Iterator[Progress]:
        with contextlib.closing(load(self.batches, range(self.step, self.recipe.steps), self.workers)) as loaded:
            yield from self._steps(loaded)

    def _steps(self, loaded: Iterator[Pieces]) -> Iterator[Progress]:
        optimiser = Optimiser(self.objective, self.recipe.rate)
        batch_loss = self.group.shared(_BatchLoss(self.objective))
        began = time.monotonic()
        self.validate()
        is_timed = self.recipe.steps == UNTIL_TIME_IS_UP
        min_gap = _TRAINING_TO_VALIDATION_TIME * (time.monotonic() - began) if is_timed else 0
        validated_at, stopped = self.elapsed, 0.0
        while self.done < 1 and not stopped:
            first = self._pieces(loaded) if self.step == self._first_step else None  # the workers start off the clock
            began, done_before = time.monotonic(), self.done
            examples = self.batches.examples(first or self._pieces(loaded))
            with torch.enable_grad():
                loss = batch_loss(examples)
                optimiser.step(loss, self.done)
            mean_loss, seconds, stopped = self.group.mean([loss.item(), time.monotonic() - began, self._stopping])
            self.step, self.elapsed = self.step + 1, self.elapsed + seconds

            gap, validation = self.elapsed - validated_at, None
            is_due = int(self.done * _VALIDATIONS) > int(done_before * _VALIDATIONS)
            if ((is_due or gap > _MAX_SECONDS_BETWEEN_VALIDATIONS) and gap >= min_gap) or self.done == 1 or stopped:
                validation, validated_at = self.validate(), self.elapsed
            yield Progress(self.step, self.done, self.elapsed * (1 / self.done - 1), mean_loss, validation)

    @functools.cached_property
    def _validation_examples(self) -> list[Any]:
        draws = _VALIDATION_DRAWS_FOR_ONE_H if self.recipe.sensing or self._is_raw else _VALIDATION_DRAWS_FOR_A_FAMILY
        draws = max(draws, math.ceil(_MIN_VALIDATION_IMAGES / min(2, self.recipe.batch)))
        rng = np.random.default_rng([self.recipe.seed, 0, 1])
        return Batches(self.objective.examples, self.val).held_out(draws, rng)

    @torch.no_grad()
    def validate(self) -> Validation:
        """Score the fixed held-out examples, and save the weights if they are the best so far."""
        self.objective.eval()
        scores = [self.objective(example) for example in self._validation_examples]
        self.objective.train()
        loss = torch.stack([score.loss for score in scores]).mean().item()
        error = torch.stack([score.relative_error for score in scores]).mean().item()
        if not math.isfinite(loss):
            raise InputError("Training diverged. The best weights so far are kept; lower the learning rate.")
        if self.best is None or loss < self.best.header.validation["loss"]:
            header = Header(
                recipe=self.recipe,
                step=self.step,
                elapsed=self.elapsed,
                data=self.train.credit,
                earlier=self._earlier[-20:],  # a header holds no more
                validation={"loss": round(loss, 6), "relative_error": round(error, 6)},
                data_digest=self._digest,
            )
            state = {name: value.half().clone() for name, value in self.objective.network.state_dict().items()}
            self.best = Checkpoint(header, state, self.objective.rows())
        may_replace = self.step > self._first_step or not (self.output and self.output.path.exists())
        if self.output and self.group.leads and self.best is not self._saved and may_replace:
            self.output.write(self.best.to_bytes())
            self._saved = self.best
        return Validation(loss, error, scores[0])
