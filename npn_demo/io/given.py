"""Many images, however a caller gives them: a folder, a zip, files, or tensors."""

import os
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from torch import Tensor

from ..core.errors import InputError
from ..core.files import AnyPath
from .fit import as_many_channels
from .folders import Collection

Images: TypeAlias = AnyPath | Tensor | np.ndarray | Sequence[AnyPath | Tensor | np.ndarray]


def listed(images: Images) -> list[AnyPath | Tensor | np.ndarray]:
    """A batch (N, C, H, W) is that many images."""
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


class Given:
    """Iterate over it for (name, source, image). `source` counts the folders and zips; loose images share one."""

    def __init__(self, images: Images) -> None:
        self.arrays = [item for item in listed(images) if isinstance(item, Tensor | np.ndarray)]
        self.files = Collection(paths) if (paths := paths_among(images)) else None

    @property
    def skipped(self) -> list[str]:
        return list(self.files.skipped) if self.files else []

    def __iter__(self) -> Iterator[tuple[str, int, Tensor]]:
        for number, array in enumerate(self.arrays, 1):
            yield f"image {number}", -1, as_many_channels(array[0] if array.ndim == 4 and len(array) == 1 else array)
        for name, image in self.files or ():
            assert self.files is not None
            yield name, self.files.source, image
