"""Restored images as NIfTI, TIFF, NPY, BART or PNG, with all their axes. They are written an image at a time.

A photo keeps the depth, the colour tags and the transparency that its file had.
"""

import gzip
import itertools
import math
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files import Content, write_durably
from ..io import Placement
from ..io.levels import MARGIN

_PNG_HEADER = 33
"""The length of PNG's signature and first chunk, after which the colour tags go."""
_RINGING = 0.1
"""How far under black sharpening may take a pixel beside an edge, as a share of the range. Chosen by hand."""

SUFFIXES = (".nii.gz", ".nii", ".tif", ".tiff", ".npy", ".cfl", ".png")
_BART_AXES, _BART_SPARE = {"echo": 5, "slice": 13}, (10, 11, 12, 14, 15, 9, 8, 7, 6)
"""BART's dimensions for echoes and slices, and those for other axes. The first of these is its time."""
_AXIAL = ((1, -1), (0, 1), (2, 1))
"""NIfTI's usual axes, as `Placement.stored_axes`: the columns, the rows from the bottom up, and the slices."""


@dataclass(frozen=True)
class PhotoFormat:
    """How a photo's file stored its values. The fields are those of its `Scan`."""

    white: int | None = None
    profile: bytes | None = None
    colour_tags: tuple[bytes, ...] = ()
    levels: tuple[float, float] = (0.0, 1.0)

    def window(self, low: float, high: float, is_alone: bool) -> tuple[float, float]:
        """The values to show as black and white: those of the page, widened for values from `low` to `high`.

        One bright point must not darken a picture. Several images are a volume, and none of its values is cut off.
        """
        black, white = sorted(self.levels)
        if not is_alone:
            return min(low, black), max(high, white)
        reach = MARGIN * (white - black)
        darkest = max(low, black - reach) if low < black - _RINGING * (white - black) else black
        return darkest, float(np.clip(high, white, white + reach))


def photo_levels(photo: PhotoFormat, plane: np.ndarray, alpha: np.ndarray | None = None) -> np.ndarray:
    """A plane (C, H, W) and its `alpha` as the file's values, with the channels last.

    They are integers if the photo's were, and `plane` then lies in [0, 1]. A grey plane gets three channels if the
    profile needs them.
    """
    if photo.profile and photo.profile[16:20] == b"RGB ":
        plane = np.broadcast_to(plane, (3, *plane.shape[1:]))
    plane = plane if alpha is None else np.concatenate([plane, alpha])
    if photo.white:
        plane = (plane.clip(0, 1) * photo.white).round().astype(np.min_scalar_type(photo.white))
    return np.ascontiguousarray(plane[0] if len(plane) == 1 else np.moveaxis(plane, 0, -1))


def png_of(photo: PhotoFormat, plane: np.ndarray, window: tuple[float, float], alpha: np.ndarray | None) -> bytes:
    """A plane (C, H, W) as a PNG. If the photo had no depth, it gets 16 bits, which span the `window`."""
    import imagecodecs  # Pillow cannot write 16 bits of colour

    if photo.white is None:
        photo, plane = replace(photo, white=2**16 - 1), (plane.astype(float) - window[0]) / (window[1] - window[0])
    data, tags = bytes(imagecodecs.png_encode(photo_levels(photo, plane, alpha))), [*photo.colour_tags]
    if photo.profile is not None:
        tags.append(b"iCCPICC profile\0\0" + zlib.compress(photo.profile))
    chunks = (struct.pack(">I", len(tag) - 4) + tag + struct.pack(">I", zlib.crc32(tag)) for tag in tags)
    return b"".join([data[:_PNG_HEADER], *chunks, data[_PNG_HEADER:]])


@dataclass(frozen=True)
class Stack:
    """Images to be written, which need not all be in memory."""

    axes: Mapping[str, range]
    """The numbers of the images along each axis. "slice" is the last."""
    shape: tuple[int, ...]
    """Each image's (C, H, W)."""
    plane: Callable[[int], np.ndarray]
    """Gives an image by its place from 0, counted with the slices changing fastest."""
    placement: Placement | None = None
    """With slabs, its affine counts the slices on from one slab into the next."""
    units: str = ""
    window: tuple[float, float] = (0.0, 1.0)
    """The values that are black and white in a PNG."""
    alpha: Callable[[int], np.ndarray] | None = None
    """Gives an image's opacity, (1, H, W), which PNG and TIFF hold."""

    @property
    def lengths(self) -> dict[str, int]:
        return {name: len(numbers) for name, numbers in self.axes.items()}

    @property
    def array_axes(self) -> dict[str, int]:
        """The axes of the whole as one array. A colour photo has no slices, and a grey image no colours."""
        (channels, rows, columns), lengths = self.shape, self.lengths
        if channels > 1:
            lengths = {name: count for name, count in lengths.items() if count > 1} | {"colour": channels}
        return lengths | {"row": rows, "column": columns}

    def planes(self, *order: str) -> Iterator[np.ndarray]:
        return map(self.plane, self.places(*order))

    def places(self, *order: str) -> list[int]:
        """The images' places, with the axes in this order, the slowest first. By default it is that of `axes`."""
        places = np.arange(math.prod(self.lengths.values())).reshape([*self.lengths.values()])
        return places.transpose([*map([*self.axes].index, order or self.axes)]).ravel().tolist()


def suffix_of(path: Path) -> str | None:
    """The one of `SUFFIXES` that a name ends in, if any."""
    return next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix) and path.name != suffix), None)


def stack_files(name: str, stack: Stack, photo: PhotoFormat | None = None) -> dict[str, Content]:
    """The files that `name` stands for: two for BART, and for PNG one an image.

    With `photo`, a PNG or TIFF is in that format.
    """
    suffix, further = suffix_of(Path(name)), [*stack.axes][:-1]
    if suffix == ".png":
        return {each: partial(_write_png, stack, photo, place) for place, each in enumerate(_png_names(name, stack))}
    if suffix in (".tif", ".tiff"):
        return {name: partial(_write_tiff, stack, photo)}
    if suffix == ".npy":
        return {name: partial(_write_npy, stack)}
    if len(further) + (stack.shape[0] > 1) > (len(_BART_SPARE) if suffix == ".cfl" else 4):
        raise InputError(f"A {suffix} file cannot hold all of the axes {', '.join(further)}. Write .npy or .tif.")
    if suffix != ".cfl":
        return {name: partial(_write_nifti, stack)}
    spare = iter(_BART_SPARE)
    places = {axis: _BART_AXES.get(axis) or next(spare) for axis in sorted(stack.axes, key=_time_first)}
    sides = {0: stack.shape[1], 1: stack.shape[2], 2: stack.shape[0]} | {places[a]: n for a, n in stack.lengths.items()}
    header = f"# Dimensions\n{' '.join(str(sides.get(place, 1)) for place in range(16))}\n"
    order = sorted(places, key=places.__getitem__, reverse=True)
    return {name: partial(_write_bart, stack, order), f"{name[:-4]}.hdr": header.encode()}


def slice_files(name: str, image: np.ndarray) -> dict[str, bytes]:
    """The content of the files for one slice (C, H, W), in the format that `name` ends in."""
    files = stack_files(name, Stack({"slice": range(1, 2)}, image.shape, lambda _: image, units="relative"))
    with tempfile.TemporaryDirectory() as folder:
        for each, content in files.items():
            write_durably(Path(folder, each), content)
        return {each: Path(folder, each).read_bytes() for each in files}


def is_time(axis: str) -> bool:
    return axis in ("frame", "volume", "cardiac phase", "repetition")


def _time_first(axis: str) -> bool:
    return not is_time(axis)


def _png_names(name: str, stack: Stack) -> list[str]:
    """The name of each image's PNG, such as `knee-echo2-007.png` for slice 7."""
    parts = []
    for axis, numbers in stack.axes.items():
        word, digits = ("", 3) if axis == "slice" else (axis.replace(" ", "_"), 1)
        digits = max(digits, len(str(numbers[-1])))
        parts.append([f"-{word}{number:0{digits}}" for number in numbers] if len(numbers) > 1 else [""])
    return ["".join((name[:-4], *words, name[-4:])) for words in itertools.product(*parts)]


def _write_png(stack: Stack, photo: PhotoFormat | None, place: int, file: Path) -> None:
    alpha = stack.alpha(place) if stack.alpha else None
    file.write_bytes(png_of(photo or PhotoFormat(), stack.plane(place), stack.window, alpha))


def _write_bart(stack: Stack, order: list[str], file: Path) -> None:
    with file.open("wb") as out:
        for plane in stack.planes(*order):
            out.write(plane.swapaxes(1, 2).astype("<c8").tobytes())


def _write_npy(stack: Stack, file: Path) -> None:
    header = {"descr": "<f4", "fortran_order": False, "shape": (*stack.array_axes.values(),)}
    with file.open("wb") as out:
        np.lib.format.write_array_header_1_0(out, header)
        for plane in stack.planes():
            out.write(plane.astype("<f4").tobytes())


def _write_tiff(stack: Stack, photo: PhotoFormat | None, file: Path) -> None:
    """Write an ImageJ hyperstack with its voxel size, or for what ImageJ cannot hold, a TIFF that states its shape."""
    import tifffile

    def pages_of(place: int) -> np.ndarray:
        plane = stack.plane(place).astype(np.float32)
        return plane if photo is None else photo_levels(photo, plane, stack.alpha(place) if stack.alpha else None)[None]

    if photo and not (photo.white or photo.profile or stack.alpha or stack.shape[0] > 1):
        photo = None  # grey values on a scale of their own, as a scan's are

    colours, *page = (first := pages_of(0)).shape
    further, placement = sorted([*stack.axes][:-1], key=_time_first), stack.placement
    # ImageJ's axes are time, slices and channels.
    as_channels = [further.pop()] if colours == 1 and (len(further) == 2 or further == ["channel"]) else []
    unit, length = placement.unit if placement else ("mm", 1.0)
    is_one_photo = photo is not None and len(stack.axes) == len(stack.axes["slice"]) == 1
    is_imagej = len(further) < 2 and (len(page) == 2 or (first.dtype == np.uint8 and page[2] == 3))
    is_imagej &= not is_one_photo or (placement is not None and unit not in ("inch", "cm"))
    if is_imagej:
        order = [*further, "slice", *as_channels]
        frames, channels = (math.prod(stack.lengths[name] for name in names) for names in (further, as_channels))
        shape, letters = (frames, stack.lengths["slice"], colours * channels, *page), "TZCYXS"[: 3 + len(page)]
    else:
        order, lead = [*stack.axes], [count for count in (*stack.lengths.values(), colours) if count > 1]
        shape, letters = (*lead, *page), "Q" * len(lead) + "YXS"[: len(page)]
        unit, length = (unit, length) if unit == "inch" else ("cm", 10.0)
    metadata: dict[str, Any] = {"axes": letters, "Info": f"Units: {stack.units}; axes: {', '.join(order)}"}
    options: dict[str, Any] = {"iccprofile": photo.profile, "compression": "zlib"} if photo else {}
    options |= {"extrasamples": ["unassalpha"]} if stack.alpha else {}
    if placement is not None:
        rows, columns, slices = (side / length for side in placement.spacing)
        metadata |= {"spacing": slices, "unit": unit} | ({"finterval": placement.seconds} if placement.seconds else {})
        options |= {"resolution": (1 / columns, 1 / rows), "resolutionunit": {"inch": 2, "cm": 3}.get(unit, 1)}
    tifffile.imwrite(
        file,
        (np.ascontiguousarray(page) for place in stack.places(*order) for page in pages_of(place)),
        shape=shape,
        dtype=first.dtype,
        photometric="rgb" if page[2:] >= [3] else "minisblack",
        imagej=is_imagej,
        metadata=metadata if is_imagej or not is_one_photo else None,
        **options,
    )


def _write_nifti(stack: Stack, file: Path) -> None:
    """Write NIfTI, on the input's own grid if that was NIfTI too. Further axes follow the slices, and colours last.

    A volume with no position is written as axial, so that viewers show it the same way up as the PNG. Slabs that
    continue one another are one volume.
    """
    import nibabel

    (channels, height, width), placement, further = stack.shape, stack.placement, stack.lengths
    sides, stored_axes = [height, width, further.pop("slice")], (placement and placement.stored_axes) or _AXIAL
    if placement is None or placement.affine is None:
        rows, columns, slices = placement.spacing if placement else (1.0, 1.0, 1.0)
        affine, space, stored_axes = np.diag([-columns, rows, slices, 1]), "aligned", _AXIAL
    else:
        sides[2] *= further.pop("slab", 1)
        from_file = np.diag([0.0, 0, 0, 1])
        for own, (axis, sign) in enumerate(stored_axes):
            from_file[own, [axis, 3]] = sign, 0 if sign > 0 else sides[own] - 1
        affine, space = np.array(placement.affine) @ from_file, placement.space
    order = np.argsort([axis for axis, _ in stored_axes])
    series = dict(reversed(further.items())) | ({"colour": channels} if channels > 1 else {})
    header = nibabel.Nifti1Header(endianness="<")
    header.set_data_shape((*(sides[own] for own in order), *series.values()))
    header.set_data_dtype(np.float32)
    header.set_sform(affine, space)
    header.set_qform(affine, space)
    if not np.allclose(header.get_qform(), affine, atol=1e-3 * min(header.get_zooms()[:3])):
        header["qform_code"] = 0  # it cannot hold a shear, such as a tilted gantry's
    seconds = placement.seconds if placement and is_time(next(iter(series), "")) else 0
    header["pixdim"][4] = seconds or 1
    header.set_xyzt_units("mm" if placement else None, "sec" if seconds else None)
    words = ("NPN Explorer", f"units: {stack.units}", *([f"axes 4 on: {', '.join(series)}"] if series else []))
    header["descrip"] = "; ".join(words)[:79].encode("ascii", "replace")
    at_once = 1 if order[2] == 2 else sides[2]  # unless the slices are stored last, each is spread over the volume
    with file.open("wb") as raw:
        packed = file.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 1, raw, mtime=0) if packed else raw as out:
            header.write_to(out)
            for channel in range(channels):
                planes = (plane[channel, :: stored_axes[0][1], :: stored_axes[1][1]] for plane in stack.planes())
                while some := [*itertools.islice(planes, at_once)]:
                    out.write(np.stack(some, -1).transpose(order).astype("<f4").tobytes("F"))
