"""The plan that the images of a restored file share, and the result for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.notes import Note, Noted
from ..io import Scan
from ..modalities import Shared
from ..storage import PhotoFormat


@dataclass(frozen=True, eq=False)
class Plan(Shared):
    """What all the images share, with the solver's settings. One process makes it, and sends it to the others."""

    photo: PhotoFormat | None = None
    inverted: bool = False
    """Whether the lowest value is shown as white."""
    source_affine: np.ndarray | None = None
    """The file's affine for the image that `placement` was made from."""
    gamma: float | None = None
    """If it was chosen from the measurement."""
    strength_factor: float = 1.0
    """On the prior's default strength, chosen with `gamma`."""

    @classmethod
    def of(cls, shared: Shared, scan: Scan) -> "Plan":
        photo = PhotoFormat(scan.white, scan.profile, scan.colour_tags, scan.levels) if "colour" in scan.axes else None
        return cls(**vars(shared), photo=photo, inverted=scan.inverted, source_affine=affine_of(scan))


@dataclass(frozen=True, eq=False)
class Slice(Noted):
    """One image's result."""

    number: int
    """As `Selection` numbers it."""
    image: np.ndarray | None = None
    """float32 (C, H, W), in the plan's units. None if the image is empty, or has failed."""
    doubt: np.ndarray | None = None
    affine: np.ndarray | None = None
    """That of the whole scan, as this image's own position gives it."""
    iterations: int = 0
    remarks: Sequence[Note] = ()
    failure: str | None = None
    alpha: np.ndarray | None = None
    """(1, H, W), for a photo that is transparent in places."""


def affine_of(scan: Scan) -> np.ndarray | None:
    return None if scan.placement is None or scan.placement.affine is None else np.array(scan.placement.affine)
