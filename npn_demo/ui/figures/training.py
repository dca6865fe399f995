"""The Train tab's live figures."""

from pathlib import Path
from typing import Any

from ...checkpoint import load_checkpoint
from ...nullspace import leakage
from ...operators import Matrix
from ...recipe import Recipe
from ...training.loop import Trainer, Validation
from ...training.pool import Pool
from ..serving.hosting import on_gpu
from ..serving.scheduler import Steps
from .encoding import Pace, image_url, short, signed_url
from .spaces import as_image

_CURVE_POINTS, _ROWS_SHOWN = 400, 8


def _example(trainer: Trainer, checked: Validation) -> dict[str, Any]:
    score, sensing = checked.example, trainer.recipe.sensing
    assert score.S is not None and sensing is not None
    target, estimate = (as_image(score.S, values[:1]) for values in (score.target, score.estimate))
    scale = max(target.abs().flatten().quantile(0.995).item(), 1e-4)
    shown: dict[str, Any] = {
        "target": signed_url(target, scale),
        "estimate": signed_url(estimate, scale),
        "shape": list(target.shape[1:]),
    }
    if trainer.recipe.learns_s and isinstance(score.S, Matrix):
        shown["rows"] = [
            image_url(0.5 + row.view_as(target) / (2 * row.abs().max())) for row in score.S.matrix[:_ROWS_SHOWN]
        ]
        shown["leakage"] = short(leakage(trainer.objective.examples.operators(sensing)[0], score.S))
    return shown


@on_gpu(150)
def training_steps(recipe: Recipe, train: Pool, val: Pool, out: Path, start: Path | None, resume: bool) -> Steps:
    trainer = Trainer(recipe, train, val, out, load_checkpoint(start) if start else None, resume)
    losses: list[list[float | None]] = []
    checks: list[list[float | None]] = []
    recent: list[float] = []
    example: dict[str, Any] = {}
    pace, stride = Pace(0.25), 4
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
        yield {**shown, "losses": losses, "checks": checks, "example": example} if pace() or checked else None
