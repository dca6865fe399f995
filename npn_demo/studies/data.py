"""The image sets of a study, one for each family of tasks."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..io.folders import Collection

Item = TypeVar("Item")
_FOLDERS = {"mri": "mri", "photos": "photos", "ct": "ct", "single-pixel": "cifar10"}
REPORTED = {"mri": 12, "photos": 8, "ct": 8, "single-pixel": 100}
"""How many images of each family a table's row takes."""


def evenly(images: Sequence[Item], count: int | None) -> list[Item]:
    """`count` images at even steps through the sorted set, so that no one chooses them."""
    if count is None or count >= len(images):
        return list(images)
    return [images[index] for index in ((np.arange(count) + 0.5) * len(images) / count).astype(int)]


def apart(images: Sequence[Item]) -> tuple[list[Item], list[Item]]:
    """Every fourth image, to tune on, and the others, to report on. A lone image has to serve for both."""
    if len(images) < 2:
        return list(images), list(images)
    return list(images[1::4]), [image for index, image in enumerate(images) if index % 4 != 1]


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
        self._root = root
        self._loaded: dict[str, tuple[list[Tensor], list[Tensor]]] = {}
        self._further: dict[str, list[Tensor]] = {}

    def images(self, family: str, count: int | None = None, for_tuning: bool = False) -> list[Tensor]:
        """Those to report on, or those to tune on. No image is both."""
        if family not in self._loaded:
            self._loaded[family] = apart([image for _, image in Collection([self.paths[family]])])
        return evenly(self._loaded[family][not for_tuning], count)

    def all_to_tune_on(self, family: str) -> list[Tensor]:
        """The images to tune on, with those of further sets beside the family's own, such as `mri-more/val`."""
        if family not in self._further:
            folders = sorted(self._root.glob(f"{_FOLDERS[family]}-*/val")) if self._root else []
            self._further[family] = [x for each in folders for x in apart([x for _, x in Collection([each])])[0]]
        return self.images(family, for_tuning=True) + self._further[family]

    def to_train_on(self, family: str) -> Path | list[Tensor]:
        """The training split, or where there is none, the images to tune on."""
        found = self._root and find_split(self._root, family, "train")
        return found if found and found.stem == "train" else self.images(family, for_tuning=True)

    def digest(self, family: str) -> str:
        """The same for the same images, wherever they lie."""
        digest = hashlib.sha256()
        for image in (*self.images(family), *self.images(family, for_tuning=True)):
            digest.update(to_numpy((255 * image).round().byte()).tobytes())
        return digest.hexdigest()[:16]
