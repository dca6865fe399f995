"""The designs of S. The page, the command line and the tests all read `DESIGNS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..checkpoint import Checkpoint
from ..errors import InputError
from ..operators import Matrix, Operator, Projections
from ..operators.radon import ANGLES, detector_count
from ..sensing import Sensing
from ..tasks import SinglePixel
from ..weights import store
from . import dense, ranked, statistics
from .complement import complement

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
    known = store.statistics()
    if isinstance(H, Matrix):
        moments = statistics.moments_at(known["spread"], known["correlation"], H.shape[0])
        return dense.most_energetic(H, rows, moments)
    return ranked.by_frequency(H, -statistics.power_at(known[f"power-{sensing.task.family}"], H.shape), rows)


def _smooth(H: Operator, rows: int, sensing: Sensing) -> Operator:
    return dense.smoothest(H, rows) if isinstance(H, Matrix) else ranked.by_frequency(H, ranked.roughness(H), rows)


def _qr(H: Operator, rows: int, sensing: Sensing) -> Operator:
    assert isinstance(H, Matrix)
    return dense.by_qr(H, rows, sensing.seed)


def shipped_learned(sensing: Sensing) -> Checkpoint:
    """The S and G that were trained together for these settings."""
    p_ratio = sensing.p_ratio or sensing.task.default_p_ratio
    if sensing.task != SinglePixel() or sensing.side != 32 or round(p_ratio, 6) not in LEARNED_P_RATIOS:
        raise InputError(
            "A learned S ships for random patterns at size 32 with m/n = 0.1, and p/n = 0.1, 0.3, 0.5, 0.7 or 0.9. "
            "For other settings, use the Train tab or `npn-demo train --task single-pixel --s-design learned`."
        )
    return store.shipped(f"learned-p{round(100 * p_ratio)}")


def stored_s(H: Operator, checkpoint: Checkpoint) -> Matrix:
    assert checkpoint.rows is not None
    return Matrix(checkpoint.rows.to(H.home).float(), H.shape)


DESIGNS: dict[str, Design] = {
    "complement": Design(lambda H, rows, sensing: complement(H), "Complement", "All that H leaves out.", sized=False),
    "adjacent": Design(
        lambda H, rows, sensing: ranked.by_distance(H, rows, nearest=True), "Adjacent", "Next to what H measures."
    ),
    "disjoint": Design(
        lambda H, rows, sensing: ranked.by_distance(H, rows, nearest=False), "Disjoint", "Far from what H measures."
    ),
    "principal": Design(_principal, "Principal", "Where the training images have most energy."),
    "smooth": Design(_smooth, "Smooth", "The smoothest unmeasured patterns."),
    "qr": Design(_qr, "QR", "Random directions of the null space.", seeded=True),
    "learned": Design(lambda H, rows, sensing: stored_s(H, shipped_learned(sensing)), "Learned", "Trained with G."),
}


def room(H: Operator) -> int:
    """The most rows that a sized design can have."""
    if isinstance(H, Matrix):
        return math.prod(H.shape) - H.rows
    if isinstance(H, Projections):
        return (ANGLES - len(H.angles)) * detector_count(H.shape[0])
    return int(ranked.unmeasured_frequencies(H).sum())


def design_s(H: Operator, sensing: Sensing) -> Operator:
    """S for `H`, by the design and the p/n that `sensing` names."""
    design, pixels = DESIGNS[sensing.design], math.prod(H.shape)
    if not design.sized:
        return design.build(H, 0, sensing)
    most = room(H)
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
