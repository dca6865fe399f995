"""The Train tab's live figures."""

import sys
from pathlib import Path
from typing import Any

from ...checkpoints.checkpoint import load_checkpoint
from ...checkpoints.recipe import Recipe
from ...nullspace import leakage
from ...training import held_out
from ...training.loop import Trainer, Validation
from ...training.pool import Pool
from ..serving import Closing, Steps, on_gpu
from ..serving.shelves import Shelf, lasting_folder, origin_of
from .encoding import Throttle, image_url, row_urls, short, signed_url

_CURVE_POINTS = 400


def _example(trainer: Trainer, checked: Validation) -> dict[str, Any]:
    score, sensing = checked.example, trainer.recipe.sensing
    assert score.S is not None
    target, estimate = (score.S.as_image(values[:1])[0] for values in (score.target, score.estimate))
    scale = max(target.abs().flatten().quantile(0.995).item(), 1e-4)
    shown: dict[str, Any] = {
        "target": signed_url(target, scale),
        "estimate": signed_url(estimate, scale),
        "shape": list(target.shape[1:]),
    }
    if sensing and trainer.recipe.learns_s:
        shown["rows"] = row_urls(score.S)
        shown["leakage"] = short(leakage(trainer.objective.examples.operators(sensing)[0], score.S))
    return shown


def _rescue(trainer: Trainer) -> None:
    """A public server's shelves go when it does, so the checkpoint is put on the one that lasts."""
    trainer.validate()
    if (file := lasting_folder() / trainer.out.name) != trainer.out:
        file = Shelf(lasting_folder()).add(trainer.out, trainer.out.name.partition("--")[0], origin_of(trainer.out))
    print(f"Saved a running training as {file}", file=sys.stderr, flush=True)


@on_gpu()
def training_steps(recipe: Recipe, train: Pool, val: Pool, out: Path, start: Path | None, resume: bool) -> Steps:
    trainer = Trainer(recipe, train, val, out, load_checkpoint(start) if start else None, resume)
    try:
        yield from _curves(trainer)
    except Closing:
        _rescue(trainer)
    except GeneratorExit:  # Stop keeps what was learned since the last validation too
        trainer.validate()
        raise


def versus_steps(own: Path, val: Pool) -> Steps:
    for versus in held_out.compare(load_checkpoint(own), val):
        yield {
            "verdict": versus.verdict,
            "psnr": versus.psnr,
            "shape": list(versus.images["truth"].shape[1:]),
            "images": {name: image_url(image) for name, image in versus.images.items()},
        }


def _curves(trainer: Trainer) -> Steps:
    losses: list[list[float | None]] = []
    checks: list[list[float | None]] = []
    recent: list[float] = []
    example: dict[str, Any] = {}
    throttle, stride = Throttle(0.25), 4
    for progress in trainer:
        recent.append(progress.loss)
        if len(recent) >= stride:
            losses, recent = [*losses, [progress.step, short(sum(recent) / len(recent))]], []
        if len(losses) > _CURVE_POINTS:
            losses, stride = losses[::2], 2 * stride
        if (checked := progress.validation) is not None:
            checks = [*checks, [progress.step, short(checked.loss), short(checked.relative_error)]]
            example = _example(trainer, checked)
        shown = {"step": progress.step, "done": progress.done, "seconds_left": progress.seconds_left}
        yield {**shown, "losses": losses, "checks": checks, "example": example} if throttle() or checked else None
