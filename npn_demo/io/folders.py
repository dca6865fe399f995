"""Many images at once: a folder, a zip, an NPY stack, a list of files, or tensors."""

import functools
import math
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import TypeAlias

import numpy as np
from torch import Tensor

from ..core.errors import InputError
from ..core.files import AnyPath, check_file
from ..core.limits import FILE_BYTES, MEGABYTE, TRAINING_BYTES, TRAINING_FILES
from .archive import ZIP, format_of
from .archive.numpy_files import read_npy
from .fit import as_many_channels
from .levels import from_array
from .read import read_image
from .scan import Scan

Images: TypeAlias = AnyPath | Tensor | np.ndarray | Sequence[AnyPath | Tensor | np.ndarray]
LARGEST_THUMBNAIL = 64
"""Chosen by hand. MNIST, CIFAR-10 and Tiny ImageNet are all within it."""
_FROM_A_VOLUME = 16
"""Neighbouring slices are much alike, so where there are many volumes only this many are taken. Chosen by hand."""
_NEARLY_EMPTY = 0.2
"""The share of the middle slice's contrast below which a slice is left out. Chosen by hand."""


class Collection:
    """The images in tensors, files, folders and zips, as (name, image).

    `wanted` is how many images the files may give in all, before volumes are thinned to 16 images each.
    """

    def __init__(self, images: Images, wanted: int = 0) -> None:
        self.images, self.wanted = listed(images), wanted
        self.skipped: list[str] = []
        """Why any file was unreadable."""
        self.source, self.identity = -1, ("", "")
        """Of the latest image: which of the paths it came from, or −1 for a tensor; and its `Scan.identity`."""

    def __iter__(self) -> Iterator[tuple[str, Tensor]]:
        for number, array in enumerate((each for each in self.images if isinstance(each, Tensor | np.ndarray)), 1):
            yield f"image {number}", as_many_channels(array[0] if array.ndim == 4 and len(array) == 1 else array)
        if not (paths := paths_among(self.images)):
            return
        self._files = self._bytes = self._left_out = 0
        self.skipped.clear()
        files = [(index, *entry) for index, path in enumerate(paths) for entry in _listing(Path(path))]
        self._count(len(files), sum(file.stat().st_size for *_, file in files if not _is_zip(file)))
        found = False
        for index, name, file in files:
            self.source = index
            for item in self._unzip(file) if _is_zip(file) else self._read(name, file):
                found = True
                yield item
        if not found:
            raise InputError(" ".join(["Found no readable image.", *self.skipped[:3]]))
        if self._left_out:
            self.skipped.append(
                f"{self._left_out:,} of the volumes' images, which are nearly empty or lie between those taken."
            )

    def _count(self, files: int, size: int) -> None:
        """Add to the totals of files and bytes, and refuse to pass their limits."""
        self._files, self._bytes = self._files + files, self._bytes + size
        if self._files > TRAINING_FILES:
            raise InputError(f"These are {self._files:,} files, over the limit of {TRAINING_FILES:,}.")
        if self._bytes > TRAINING_BYTES:
            raise InputError(
                f"These come to {self._bytes // MEGABYTE:,} MB, over the limit of {TRAINING_BYTES // MEGABYTE} MB."
            )

    def _read(self, name: str, file: Path) -> Iterator[tuple[str, Tensor]]:
        self.identity = ("", "")
        try:
            if (stack := _thumbnails(file)) is not None:
                yield from ((f"{name}[{index}]", from_array(item).pixels) for index, item in enumerate(stack))
            else:
                yield from self._images_of(name, read_image(file))
        except InputError as error:
            self.skipped.append(str(error).replace(repr(file.name), repr(name)))

    def _images_of(self, name: str, first: Scan) -> Iterator[tuple[str, Tensor]]:
        """A file's one image; or its slices, pages, frames and channels, each with its position after the name."""
        self.identity, (axis, count) = first.identity, next(iter(first.series.items()))
        if (total := math.prod(first.series.values())) == 1:
            yield name, first.pixels
            return
        self._left_out += total

        @functools.cache
        def least_contrast(**position: int) -> float:
            return _NEARLY_EMPTY * float(first.at(**position).y.std()) if axis == "slice" else 0

        for position in first.spread(max(_FROM_A_VOLUME, self.wanted // self._files)):
            if (image := first.at(**position)).y.std() >= least_contrast(**position | {axis: count // 2}):
                self._left_out -= 1
                yield f"{name}[{','.join(str(position[each] + 1) for each in first.series)}]", image.pixels

    def _unzip(self, file: Path) -> Iterator[tuple[str, Tensor]]:
        """A zip's images. Each member is unpacked to one temporary file, so its own name never reaches the disk."""
        try:
            archive = zipfile.ZipFile(check_file(file, TRAINING_BYTES))
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
            raise InputError(f"The zip {file.name!r} is damaged or cut short. Make it again.") from None
        with archive, tempfile.TemporaryDirectory() as folder:
            members = members_of(archive)
            self._count(len(members) - 1, sum(member.file_size for member in members))
            scratch = Path(folder, "member")
            for member in sorted(members, key=lambda member: member.filename):
                if _is_clutter(PurePosixPath(member.filename)):
                    continue
                try:
                    with archive.open(member) as opened:
                        scratch.write_bytes(opened.read(FILE_BYTES + 1))
                except (zipfile.BadZipFile, RuntimeError, zlib.error, EOFError, OSError):
                    self.skipped.append(f"Cannot read {member.filename!r}: it is damaged or encrypted.")
                else:
                    yield from self._read(member.filename, scratch)


def members_of(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """A zip's files. If one of them would land outside its folder, the whole zip is refused."""
    members = [member for member in archive.infolist() if not member.is_dir()]
    for member in members:
        if (path := PureWindowsPath(member.filename)).anchor or ".." in path.parts:
            raise InputError(f"The zip holds a path that leads outside it: {member.filename[:80]!r}.")
    return members


def _is_zip(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) in ZIP


def _is_clutter(path: PurePosixPath | Path) -> bool:
    return any(part.startswith(".") or part in ("__MACOSX", "Thumbs.db", "desktop.ini") for part in path.parts)


def _listing(source: Path) -> list[tuple[str, Path]]:
    """The name and path of a file, or of each file in a folder and below it."""
    if source.is_file():
        return [(source.name, source)]
    if not source.is_dir():
        raise InputError(f"There is no file or folder {source.name!r}. Check the path.")
    found = []
    for file in source.rglob("*"):
        if file.is_file() and not _is_clutter(relative := file.relative_to(source)):
            found.append((relative.as_posix(), file))
            if len(found) > TRAINING_FILES:
                raise InputError(f"{source.name!r} holds more than the limit of {TRAINING_FILES:,} files.")
    return sorted(found)


def _thumbnails(file: Path) -> Sequence | None:
    """The images of an NPY data set of small squares, such as CIFAR-10. A stack of larger ones is one volume."""
    try:
        array = read_npy(check_file(file, FILE_BYTES)) if format_of(file) == "npy" else np.empty(0)
    except (ValueError, OSError):
        return None  # the image reader will name the fault
    is_a_set = array.ndim in (3, 4) and len(array) > 4 and 4 < array.shape[1] == array.shape[2] <= LARGEST_THUMBNAIL
    return list(array[:TRAINING_FILES]) if is_a_set else None


def listed(images: Images) -> list[AnyPath | Tensor | np.ndarray]:
    """The paths and arrays that the caller gave. A batch (N, C, H, W) is N images."""
    if isinstance(images, Tensor | np.ndarray):
        return list(images) if images.ndim == 4 else [images]
    try:
        items: list[AnyPath | Tensor | np.ndarray] = [images] if isinstance(images, str | os.PathLike) else list(images)
    except TypeError:
        items = []
    if not items or not all(isinstance(item, str | os.PathLike | Tensor | np.ndarray) for item in items):
        raise InputError("images must be a folder, a list of files, or tensors (C, H, W) in a list or as one batch.")
    return items


def paths_among(images: Images) -> list[AnyPath]:
    return [item for item in listed(images) if isinstance(item, str | os.PathLike)]
