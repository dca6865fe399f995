"""Two measurements taken by turns, so that a busy machine slows both alike."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch

Measure = Callable[[], float]


def clock(work: Callable[[], object], per: int = 1) -> Measure:
    """Milliseconds for one call of `work`, over `per`."""

    def measure() -> float:
        began = time.perf_counter()
        work()
        if torch.accelerator.is_available():
            torch.accelerator.synchronize()
        return 1000 * (time.perf_counter() - began) / per

    return measure


@dataclass(frozen=True)
class Pair:
    title: str
    ours: Measure
    theirs: Measure
    unit: str = "ms"
    slow: bool = False
    """A slow pair gets three rounds and no warm-up."""

    def row(self, rounds: int) -> str:
        if not self.slow:
            self.ours(), self.theirs()
        taken = [(self.ours(), self.theirs()) for _ in range(min(rounds, 3) if self.slow else rounds)]
        ratios = sorted(ours / theirs for ours, theirs in taken)
        ours, theirs = (statistics.median(side) for side in zip(*taken, strict=True))
        ratio = statistics.median(ratios)
        spread = f"{ratio:.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        cells = " | ".join(f"{float(f'{value:.4g}'):,g} {self.unit}" for value in (ours, theirs))
        return f"| {self.title} | {cells} | {spread} |"


HEADER = "| measure | ours | beside | ratio: median (range) |\n|---|---|---|---|"
