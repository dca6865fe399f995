"""`Scan`, which every reader returns: the values in a file, and all that the file says about them."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..core.notes import Note, Noted
from ..operators import FanBeam
from .axes import Picker

TO_NIFTI = np.array([-1, -1, 1])
"""From the axes of DICOM and of scanners, which point left, back and to the head."""
_MILLIMETRES = {"m": 1e3, "inch": 25.4, "cm": 10.0, "mm": 1.0, "um": 1e-3, "micron": 1e-3, "nm": 1e-6}
_MILLIMETRES |= {
    f"{prefix}{metre}": length
    for prefix, length in (("", 1e3), ("centi", 10.0), ("milli", 1.0), ("micro", 1e-3), ("nano", 1e-6))
    for metre in ("metre", "meter")
}


def length_unit(name: object) -> tuple[str, float] | None:
    """A unit's name in plain letters and its length in millimetres, or None if it is no known unit of length."""
    plain = re.sub(r"µ|μ|\\u00b5|&#181;", "u", str(name).strip().lower()).removesuffix("s")
    return (plain, _MILLIMETRES[plain]) if plain in _MILLIMETRES else None


@dataclass(frozen=True)
class Placement:
    """Where the pixels lie, after any cropping that the file's header asks for."""

    spacing: tuple[float, float, float]
    """Millimetres from one row, one column and one slice to the next. The last is 0 if the file does not say."""
    affine: tuple[tuple[float, ...], ...] | None = None
    """4×4, from (row, column, slice), each from 0, to NIfTI's millimetres: right, front, head.

    It is exact for the slice that was read, and the same for all if they are parallel and evenly spaced.
    """
    space: str = "scanner"
    """NIfTI's name for the affine's coordinates, such as "mni". With "unknown", its directions mean nothing."""
    stored_axes: tuple[tuple[int, int], ...] | None = None
    """For a NIfTI file: the axis along which it stores the rows, the columns and the slices, each with 1 or −1."""
    unit: tuple[str, float] = ("mm", 1.0)
    """For a TIFF file: the unit in which it states lengths, and that unit in millimetres."""
    seconds: float = 0
    """From one frame or volume to the next, or 0 if the file does not say."""

    @classmethod
    def of(cls, steps: np.ndarray, point: np.ndarray, index: np.ndarray) -> "Placement":
        """The columns of `steps` lead to the next row, column and slice, and the voxel at `index` lies at `point`."""
        affine = np.eye(4)
        affine[:3, :3], affine[:3, 3] = steps, point - steps @ index
        rows, columns, slices = np.linalg.norm(steps, axis=0).tolist()
        return cls((rows, columns, slices), tuple(map(tuple, affine.tolist())))

    def regridded(self, first: ArrayLike = 0, step: ArrayLike = 1) -> "Placement":
        """The placement of a grid that starts at this one's (row, column, slice) `first`, and moves by `step`."""
        change = np.eye(4)
        change[:3, 3], change[[0, 1, 2], [0, 1, 2]] = first, step
        rows, columns, slices = np.multiply(self.spacing, step).tolist()
        affine = self.affine and tuple(map(tuple, (np.array(self.affine) @ change).tolist()))
        return replace(self, spacing=(rows, columns, slices), affine=affine)

    def enlarged(self, factor: ArrayLike) -> "Placement":
        """The placement of the same picture with `factor` times as many rows and columns. It may be one for each."""
        step = np.append(1 / np.broadcast_to(factor, 2), 1)
        return self.regridded((step - 1) / 2, step)


class Centring(NamedTuple):
    """The FFT conventions of k-space. Pairs are for rows and columns. What is None is guessed from the values."""

    from_images: bool | None = None
    """Whether the values are complex images, and not yet k-space."""
    shifts: tuple[int, ...] | None = None
    """The roll that brings the zero frequency to the middle."""
    split: tuple[bool, ...] | None = None
    """Whether the object lies in the image's corners."""


CENTRED = Centring(from_images=False, split=(False, False))
"""What scanners' formats fix: the values are k-space, with the object in the middle. The echo may still be off it."""


@dataclass(frozen=True, eq=False)
class Scan(Noted):
    """A file's contents, with the values of one of its images in memory.

    A file may hold many images: slices, echoes, frames, slabs. `series` names those axes, and `at` reads the image at
    any position on them, so that a file of any size needs the memory of one image. A field is None, or empty, where
    the file does not say. Calibration guesses only those.

    Example:
        >>> np.save("stack.npy", np.random.rand(7, 40, 50))
        >>> scan = npn.read_image("stack.npy")
        >>> scan.series, scan.position, scan.at(slice=0).y.shape
        ({'slice': 7}, {'slice': 3}, (1, 40, 50))
    """

    y: np.ndarray
    """The measured values of one image."""
    axes: tuple[str, ...] = ()
    """The names of y's axes. Each modality has one fixed order, such as (coil, row, column)."""
    _: KW_ONLY
    series: Mapping[str, int] = field(default_factory=lambda: {"slice": 1})
    """The length of each axis along which the file holds more images. A slice's number counts along the first."""
    position: Mapping[str, int] = field(default_factory=lambda: {"slice": 0})
    """Where y lies on those axes, from 0. Slices count in their order in space, if the file gives it."""
    reader: Callable[[Mapping[str, int]], "Scan"] | None = field(default=None, repr=False)
    placement: Placement | None = None
    levels: tuple[float, float] = (0.0, 1.0)
    """The file's own values where y is 0 and 1."""
    units: str | None = None
    """Those of the file's own values, such as "HU"."""
    identity: tuple[str, str] = field(default=("", ""), repr=False)
    """Hashes of DICOM's patient and series, by which training keeps their images together. They are never stored."""
    mask: np.ndarray | None = None
    """Which samples of k-space, or pixels of a picture, were measured."""
    remarks: Sequence[Note] = ()
    axes_warning: Note | None = None
    """Says that the order of the axes was a guess. It is shown only if calibration finds the data unsound."""

    # MRI
    coil_maps: np.ndarray | None = None
    noise_scan: np.ndarray | None = None
    """Samples of each coil's noise alone, (coils, count)."""
    field_of_view: tuple[int, int] | None = None
    """How many rows and columns of the image to keep, if the header names fewer than k-space has."""
    centring: Centring = field(default_factory=Centring)
    coil_covariance: np.ndarray | None = None
    """(coils, coils), of the whole file, so that the coils of all its slices are compressed alike."""
    trajectory: np.ndarray | None = None
    """Where the samples of a radial or spiral scan lie: kx + i·ky, (shots, samples), in cycles a pixel."""
    delays: np.ndarray | None = None
    """What the gradients' flaws do to a spoke: a 3×2 matrix from its direction to its shift and its phase."""
    extent: int | None = None
    """The side, in pixels, of a square that holds all the signal of a radial or spiral scan."""

    # CT
    angles: np.ndarray | None = None
    flat: np.ndarray | None = None
    dark: np.ndarray | None = None
    axis: float | None = None
    """The detector on which the rotation axis falls, from 0."""
    geometry: FanBeam | None = None
    pitch: float | None = None
    """Millimetres from one detector to the next, as seen at the rotation axis."""

    # Pictures
    inverted: bool = False
    """Whether the file stores white as its lowest value."""
    white: int | None = None
    """255 or 65,535, if the file holds brightness as integers of 8 or 16 bits."""
    profile: bytes | None = None
    """The ICC colour profile."""
    colour_tags: tuple[bytes, ...] = ()
    """PNG's other chunks on colour, such as its gamma, each as its name and then its data."""
    alpha: np.ndarray | None = None
    """A measured photo's opacity, (H, W) from 0 to 1. None if it is opaque."""

    @property
    def pixels(self) -> Tensor:
        """y as a tensor. For an image that has been read, float32 (C, H, W) in [0, 1]."""
        return torch.from_numpy(self.y)

    @property
    def slices(self) -> int:
        """How many slices, pages or frames the file holds."""
        name, count = next(iter(self.series.items()))
        return 1 if name == "echo" else count

    def positions(self) -> Iterator[dict[str, int]]:
        """The position of each of the file's images, for `at`. The slices change fastest."""
        names = [*self.series][::-1]
        for indices in itertools.product(*(range(self.series[name]) for name in names)):
            yield dict(zip(names, indices, strict=True))

    def spread(self, most: int) -> list[dict[str, int]]:
        """All positions if there are at most `most`. Otherwise that many, spread over every axis."""
        every = [*self.positions()]
        if len(every) <= most:
            return every
        # Slices are evenly spaced. The other axes take turns, so that no echo or frame is passed over for the stride.
        slices = next(iter(self.series.values()))
        others = len(every) // slices
        turns = (step * max(others, most) // most % others for step in range(most))
        places = {turn * slices + (2 * step + 1) * slices // (2 * most) for step, turn in enumerate(turns)}
        return [every[place] for place in sorted(places)]

    def at(self, **position: int) -> "Scan":
        """Read another of the file's images. An axis that is not named keeps its position."""
        if strays := position.keys() - self.series.keys():
            raise KeyError(f"This scan has the axes {[*self.series]}, and no {min(strays)!r}.")
        if (wanted := {**self.position, **position}) == self.position:
            return self
        if self.reader is None:
            raise IndexError("This scan holds one image.")
        return self.reader(wanted)

    def changed(self, change: Callable[["Scan"], "Scan"]) -> "Scan":
        """Apply `change` to this image, and to each other one when it is read."""
        reader = self.reader
        return replace(change(self), reader=reader and (lambda position: reader(position).changed(change)))

    def with_notes(self, *notes: Note) -> "Scan":
        return replace(self, remarks=(*self.remarks, *notes))


def open_scan(read: Callable[[Picker], Scan], number: int | None = None) -> Scan:
    """Run a reader, and give its `Scan` the means to read the file's other images.

    `read` returns one image. Wherever its file offers a choice, it asks the `Picker` which to take.
    """
    found: dict[str, Any] = {}

    def scan_at(position: Mapping[str, int] | None, number: int | None = None) -> Scan:
        scan = read(pick := Picker(number, position, found))
        series, taken = pick.result()
        return replace(scan, series=series, position=taken, remarks=(*pick.notes, *scan.remarks), reader=scan_at)

    return scan_at(None, number)
