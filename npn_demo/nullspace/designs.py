"""The table `DESIGNS` of ways to build S, which the page, the command line, links and the tests all read."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..checkpoints import store
from ..checkpoints.checkpoint import Checkpoint
from ..core.errors import InputError, unknown
from ..operators import Matrix, Operator, ranking
from ..tasks import Sensing, Task
from .statistics import ImageStatistics

LEARNED_P_RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)
"""The values of p/n for which a learned S ships."""


@dataclass(frozen=True)
class Design:
    """One way to build S, with its title and its line of help on the page."""

    build: Callable[[Operator, int, Sensing], Operator]
    """(H, p, settings) → S."""
    title: str
    help: str
    """Which missing part it covers, to follow the title and a colon."""
    sized: bool = True
    """Whether `p_ratio` applies."""
    seeded: bool = False
    """Whether it depends on the experiment's seed."""
    tasks: tuple[type[Task], ...] = ()
    """Tasks that offer it although their own `designs` do not name it."""


def _principal(H: Operator, rows: int, sensing: Sensing) -> Operator:
    return ranking.most_energetic(H, rows, ImageStatistics(store.statistics(), sensing.task.family))


def shipped_learned(sensing: Sensing) -> Checkpoint:
    """The S and G that were trained together for these settings."""
    p_ratio = sensing.p_ratio or sensing.task.default_p_ratio
    pair = store.shipped(f"learned-p{round(100 * p_ratio)}") if round(p_ratio, 6) in LEARNED_P_RATIOS else None
    trained = pair and pair.header.recipe.sensing
    if pair is None or not trained or (trained.task, trained.side) != (sensing.task, sensing.side):
        raise InputError(
            "A learned S ships only for random patterns at size 32, with 0.1 readings for each pixel (m/n), "
            "and p/n = 0.1, 0.3, 0.5, 0.7 or 0.9. "
            "For other settings, use the Train tab or `npn-demo train --task single-pixel --s-design learned`."
        )
    return pair


def stored_s(H: Operator, checkpoint: Checkpoint) -> Matrix:
    """The learned S that a checkpoint holds."""
    assert checkpoint.rows is not None
    return Matrix(checkpoint.rows.to(H.device).float(), H.shape)


DESIGNS: dict[str, Design] = {
    "complement": Design(lambda H, rows, sensing: H.complement(), "Complement", "all of it.", sized=False),
    "adjacent": Design(
        lambda H, rows, sensing: H.by_distance(rows, nearest=True), "Adjacent", "the part next to what was measured."
    ),
    "disjoint": Design(
        lambda H, rows, sensing: H.by_distance(rows, nearest=False), "Disjoint", "the part far from what was measured."
    ),
    "principal": Design(_principal, "Principal", "the patterns that are strongest in typical images."),
    "smooth": Design(lambda H, rows, sensing: ranking.smoothest(H, rows), "Smooth", "the smoothest patterns."),
    "qr": Design(
        lambda H, rows, sensing: ranking.random_subspace(H, rows, sensing.seed),
        "QR",
        "patterns picked at random.",
        seeded=True,
    ),
    "learned": Design(
        lambda H, rows, sensing: stored_s(H, shipped_learned(sensing)),
        "Learned",
        "patterns that were learned with the network.",
    ),
}


def designs_for(task: Task | type[Task]) -> tuple[str, ...]:
    """The names of the designs that a task offers. The first is its default."""
    kind = task if isinstance(task, type) else type(task)
    added = [name for name, design in DESIGNS.items() if issubclass(kind, design.tasks)]
    return tuple(dict.fromkeys([*kind.designs, *added]))


def check_design(sensing: Sensing) -> None:
    """Raise `InputError` unless the task offers the design."""
    if sensing.design not in (offered := designs_for(sensing.task)):
        raise unknown(f"S design for {sensing.task.title}", sensing.design, offered)


def design_s(H: Operator, sensing: Sensing) -> Operator:
    """S for `H`, by the design and the p/n that `sensing` names."""
    check_design(sensing)
    design, pixels = DESIGNS[sensing.design], math.prod(H.shape)
    if not design.sized:
        return design.build(H, 0, sensing)
    most = H.room
    if most == 0:
        raise InputError("This measurement has no null space to choose a part of. Measure less, or use complement.")
    rows = max(1, round((sensing.p_ratio or sensing.task.default_p_ratio) * pixels))
    # Two decimals of p/n, and masks that are only near their nominal size, may overshoot a little.
    if sensing.p_ratio is not None and rows > most + max(1, 0.005 * pixels):
        raise InputError(
            f"An amount p/n of {sensing.p_ratio:g} asks for {rows:,} values, but the null space has only {most:,}. "
            f"Use p_ratio ≤ {math.floor(1000 * most / pixels) / 1000:g}."
        )
    return design.build(H, min(rows, most), sensing)
