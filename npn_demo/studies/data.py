"""The image sets of a study, one for each family of tasks."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..images.folders import Collection

_FOLDERS = {"mri": "mri", "photos": "photos", "ct": "ct", "single-pixel": "cifar10"}


def evenly(images: Sequence[Tensor], count: int | None) -> list[Tensor]:
    """`count` images at even steps through the sorted set, so that no one chooses them."""
    if count is None or count >= len(images):
        return list(images)
    return [images[index] for index in ((np.arange(count) + 0.5) * len(images) / count).astype(int)]


def find_split(root: Path, family: str, split: str) -> Path | None:
    """`root/mri/val`, `root/cifar10/val.npy` and so on; or `root/mri` itself, if it has no splits."""
    folder = root / _FOLDERS[family]
    return next((path for path in (folder / split, folder / f"{split}.npy", folder) if path.exists()), None)


class ImageSets:
    def __init__(self, root: Path | None, given: Mapping[str, Path | None]) -> None:
        found = {family: given.get(family) or (root and find_split(root, family, "val")) for family in _FOLDERS}
        self.paths = {family: path for family, path in found.items() if path}
        if not self.paths:
            raise InputError(
                "Found no image folders. Give --images ROOT, with mri, photos, ct and cifar10 inside, "
                "or --mri, --photos, --ct and --thumbnails."
            )
        self._loaded: dict[str, list[Tensor]] = {}

    def images(self, family: str, count: int | None = None) -> list[Tensor]:
        if family not in self._loaded:
            self._loaded[family] = [image for _, image in Collection([self.paths[family]])]
        return evenly(self._loaded[family], count)
