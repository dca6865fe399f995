"""A sinogram on its way from a file to H and y, and what has been said about it."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Sinogram:
    views: np.ndarray
    """(views, detectors)."""
    angles: np.ndarray
    """In degrees."""
    source: float | None = None
    """A fan's distance from the axis, in the detectors' spacing there. Negative if the source is above at 0°."""

    @property
    def detectors(self) -> int:
        return self.views.shape[1]

    def binned(self, width: int) -> "Sinogram":
        """With each `width` detectors averaged. Any that are left over go."""
        whole = self.views[:, : self.detectors // width * width]
        return Sinogram(whole.reshape(len(whole), -1, width).mean(2), self.angles, self.source and self.source / width)

    def from_behind(self) -> "Sinogram":
        """With the source and the detector in each other's place."""
        return replace(self, source=self.source and -self.source)


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
