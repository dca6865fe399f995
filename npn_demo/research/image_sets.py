"""The image sets of a study, one for each family of tasks."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..io.folders import Collection
from ..studies.evaluation import apart, evenly

_FOLDERS = {"mri": "mri", "photos": "photos", "ct": "ct", "single-pixel": "cifar10"}
REPORTED = {"mri": 12, "photos": 8, "ct": 8, "single-pixel": 100}
"""How many images of each family a table's row takes."""


def find_split(root: Path, family: str, split: str) -> Path | None:
    """`root/mri/val`, `root/cifar10/val.npy` and so on; or `root/mri` itself, if it has no splits."""
    folder = root / _FOLDERS[family]
    return next((path for path in (folder / split, folder / f"{split}.npy", folder) if path.exists()), None)


class ImageSets:
    """The images of each family: from `given`, or else from their usual folder under `root`.

    `most_to_tune_on` limits how many of each family `all_to_tune_on` gives.
    """

    def __init__(self, root: Path | None, given: Mapping[str, Path | None], most_to_tune_on: int | None = None) -> None:
        found = {family: given.get(family) or (root and find_split(root, family, "val")) for family in _FOLDERS}
        self.paths = {family: path for family, path in found.items() if path}
        if not self.paths:
            raise InputError(
                "Found no image folders. Give --images ROOT, with mri, photos, ct and cifar10 inside, "
                "or --mri, --photos, --ct and --thumbnails."
            )
        self._root, self._most_to_tune_on = root, most_to_tune_on
        self._loaded: dict[str, tuple[list[Tensor], list[Tensor]]] = {}
        self._further: dict[str, list[Tensor]] = {}

    def images(self, family: str, count: int | None = None, for_tuning: bool = False) -> list[Tensor]:
        """The images to report on, or those to tune on. No image is in both."""
        if family not in self._loaded:
            self._loaded[family] = apart([image for _, image in Collection([self.paths[family]])])
        return evenly(self._loaded[family][not for_tuning], count)

    def all_to_tune_on(self, family: str) -> list[Tensor]:
        """The images to tune on, with those of further sets beside the family's own, such as `mri-more/val`."""
        if family not in self._further:
            folders = sorted(self._root.glob(f"{_FOLDERS[family]}-*/val")) if self._root else []
            self._further[family] = [x for each in folders for x in apart([x for _, x in Collection([each])])[0]]
        return evenly(self.images(family, for_tuning=True) + self._further[family], self._most_to_tune_on)

    def to_train_on(self, family: str) -> Path | list[Tensor]:
        """The training split, or where there is none, the images to tune on."""
        found = self._root and find_split(self._root, family, "train")
        return found if found and found.stem == "train" else self.images(family, for_tuning=True)

    def digest(self, family: str) -> str:
        """A hash of the family's pixels, which does not depend on where the files are."""
        digest = hashlib.sha256()
        for image in (*self.images(family), *self.images(family, for_tuning=True)):
            digest.update(to_numpy((255 * image).round().byte()).tobytes())
        return digest.hexdigest()[:16]
