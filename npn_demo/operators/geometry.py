"""The shape of a CT scanner's beam."""

from typing import Self

from pydantic import Field, model_validator

from ..core.errors import InputError
from ..core.settings import Settings


class FanBeam(Settings):
    """A point source and a flat detector. The three lengths are in any one unit.

    Args:
        source_distance: From the source to the rotation axis.
        detector_distance: From the source to the detector.
        pitch: Between neighbouring detectors.

    Example:
        >>> source = npn.Source(measurement="sinogram.npy", geometry=npn.FanBeam(410.66, 553.74, 0.2))
    """

    source_distance: float = Field(gt=0)
    """From the source to the rotation axis."""
    detector_distance: float = Field(gt=0)
    """From the source to the detector."""
    pitch: float = Field(gt=0)
    """Between neighbouring detectors."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.detector_distance < self.source_distance:
            raise InputError(
                f"The detector ({self.detector_distance:g}) is nearer to the source than the axis is "
                f"({self.source_distance:g}). Measure both distances from the source."
            )
        return self
