"""The designs of S. The page, the command line and the tests all read `DESIGNS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..checkpoints import store
from ..checkpoints.checkpoint import Checkpoint
from ..core.errors import InputError
from ..operators import Matrix, Operator
from ..tasks.sensing import Sensing
from .statistics import Known

LEARNED_P_RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Design:
    build: Callable[[Operator, int, Sensing], Operator]
    """(H, p, settings) → S."""
    title: str
    help: str
    sized: bool = True
    """Whether `p_ratio` applies."""
    seeded: bool = False
    """Whether it draws on the experiment's seed."""


def _principal(H: Operator, rows: int, sensing: Sensing) -> Operator:
    return H.most_energetic(rows, Known(store.statistics(), sensing.task.family))


def shipped_learned(sensing: Sensing) -> Checkpoint:
    """The S and G that were trained together for these settings."""
    p_ratio = sensing.p_ratio or sensing.task.default_p_ratio
    pair = store.shipped(f"learned-p{round(100 * p_ratio)}") if round(p_ratio, 6) in LEARNED_P_RATIOS else None
    trained = pair and pair.header.recipe.sensing
    if pair is None or not trained or (trained.task, trained.side) != (sensing.task, sensing.side):
        raise InputError(
            "A learned S ships for random patterns at size 32 with m/n = 0.1, and p/n = 0.1, 0.3, 0.5, 0.7 or 0.9. "
            "For other settings, use the Train tab or `npn-demo train --task single-pixel --s-design learned`."
        )
    return pair


def stored_s(H: Operator, checkpoint: Checkpoint) -> Matrix:
    assert checkpoint.rows is not None
    return Matrix(checkpoint.rows.to(H.device).float(), H.shape)


DESIGNS: dict[str, Design] = {
    "complement": Design(lambda H, rows, sensing: H.complement(), "Complement", "All that H leaves out.", sized=False),
    "adjacent": Design(
        lambda H, rows, sensing: H.by_distance(rows, nearest=True), "Adjacent", "Next to what H measures."
    ),
    "disjoint": Design(
        lambda H, rows, sensing: H.by_distance(rows, nearest=False), "Disjoint", "Far from what H measures."
    ),
    "principal": Design(_principal, "Principal", "Where the training images have most energy."),
    "smooth": Design(lambda H, rows, sensing: H.smoothest(rows), "Smooth", "The smoothest unmeasured patterns."),
    "qr": Design(
        lambda H, rows, sensing: H.random_subspace(rows, sensing.seed),
        "QR",
        "Random directions of the null space.",
        seeded=True,
    ),
    "learned": Design(lambda H, rows, sensing: stored_s(H, shipped_learned(sensing)), "Learned", "Trained with G."),
}


def design_s(H: Operator, sensing: Sensing) -> Operator:
    """S for `H`, by the design and the p/n that `sensing` names."""
    design, pixels = DESIGNS[sensing.design], math.prod(H.shape)
    if not design.sized:
        return design.build(H, 0, sensing)
    most = H.room
    if most == 0:
        raise InputError(f"H leaves no null space for the {sensing.design} design. Measure less, or use complement.")
    rows = max(1, round((sensing.p_ratio or sensing.task.default_p_ratio) * pixels))
    # Two decimals of p/n, and masks that are only near their nominal size, may overshoot a little.
    if sensing.p_ratio is not None and rows > most + max(1, 0.005 * pixels):
        raise InputError(
            f"p_ratio = {sensing.p_ratio:g} asks for {rows:,} rows, but the null space has only {most:,}. "
            f"Use p_ratio ≤ {math.floor(1000 * most / pixels) / 1000:g}."
        )
    return design.build(H, min(rows, most), sensing)
