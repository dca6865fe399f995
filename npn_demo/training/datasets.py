"""Sets of training images: reading them, splitting them by patient, and drawing random views of them."""

import functools
import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import safetensors.numpy
import skimage.data
import torch
from skimage.color import rgb2gray
from skimage.util import img_as_float32
from torch import Tensor

from ..checkpoints import tasks_of
from ..core import Output
from ..core.device import get_device, to_numpy, to_tensor
from ..core.errors import InputError
from ..io.fit import to_grey, with_longer_side
from ..io.folders import LARGEST_THUMBNAIL, Collection, Images
from ..nullspace import FORMAT_VERSION, gather_moments, gather_power
from .augment import colourise, photo_view, random_tone_curve, slice_view
from .phantoms import phantom

_MAX_SIDE = 512
"""The largest working size."""
_MAX_PIXELS, _SIDE_WHEN_FULL = 250_000_000, 128
"""In float16 these pixels fill 500 MB, the limit on a training set. Later images are kept at the default size."""
_IMAGES_WANTED = 4000
"""Volumes are thinned only where they hold more images than this, which is about what those pixels hold at 256²."""
_PHOTOS = ("brick", "grass", "gravel", "coins", "text", "clock", "hubble_deep_field", "retina", "cell")
"""Bundled with scikit-image. None is among the Explore tab's samples."""
_PHANTOMS = 200
_CONTRAST = re.compile(
    r"(?<![a-z0-9])((ax|sag|cor)?(t[12](w|ce|c|gd|pre|post|star)?|pdw?|flair)|dwi|adc|swi|mra|stir|mri?|ct|pet|axial|"
    r"coronal|sagittal|train(ing)?|val(idation)?|test)(?![a-z0-9])"
)
"""Words that name a kind of scan or a part of a data set, and so no patient."""
_COUNTER = re.compile(r"(im|img|image|slice|frame|echo|scan|series|run|ses|session|visit|vol|volume)-?\d*")


@dataclass(frozen=True)
class TrainingImage:
    """One photo, or one slice of a scan."""

    pixels: np.ndarray
    """In [0, 1]: grey, (H, W), or a photo in colour or more channels, (C, H, W)."""
    file: str
    """Its path within its source. One of several images in a file has its number after it, as in `a.nii[3]`."""
    is_scan: bool
    """A scan is shown to the network whole, and a photo is cropped."""
    source: int = 0
    """Which of the user's folders or stacks it came from."""
    identity: tuple[str, str] = ("", "")
    """As in `Scan`."""

    @functools.cached_property
    def path(self) -> str:
        """What it shares with the other images of its volume. The small photos of an NPY stack are unrelated."""
        path = re.sub(r"\[[\d,]+\]$", "", self.file)
        is_alone = not self.is_scan and path.lower().endswith(".npy") and max(self.pixels.shape) <= LARGEST_THUMBNAIL
        return self.file if is_alone else path

    @property
    def sampling_group(self) -> tuple[int, str]:
        """Its source and its patient: the header's, or else a scan's name up to its first underscore."""
        return self.source, self.identity[0] or (self.path.split("_")[0] if self.is_scan else self.path)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Images in memory, with the credit for them."""

    images: Sequence[TrainingImage]
    credit: str = ""
    skipped: Sequence[str] = ()
    """Why each unreadable file was left out."""

    @functools.cached_property
    def _probabilities(self) -> np.ndarray:
        """Each source is equally likely. Within one, a patient's share grows as the square root of their slices."""
        sizes = Counter(image.sampling_group for image in self.images)
        weights = np.array([sizes[image.sampling_group] ** -0.5 for image in self.images])
        sources = np.array([image.source for image in self.images])
        weights /= np.bincount(sources, weights)[sources]
        return weights / weights.sum()

    @functools.cached_property
    def channels(self) -> int:
        """The most channels that an image has."""
        return max(len(image.pixels) if image.pixels.ndim == 3 else 1 for image in self.images)

    def batch(
        self,
        count: int,
        size: int,
        rng: np.random.Generator,
        device: torch.device,
        retone: float = 0,
        angle: float | None = None,
        in_colour: bool = False,
        cut_from: int = 0,
    ) -> Tensor:
        """Random views, (count, C, size, size).

        Args:
            retone: The share of views that get a random tone curve.
            angle: For scans, as in `slice_view`.
            in_colour: Whether photos keep their channels, and grey ones are colourised. Otherwise C is 1.
            cut_from: For photos, as in `photo_view`.
        """

        def view(in_colour: bool) -> np.ndarray:
            image = self.images[rng.choice(len(self.images), p=self._probabilities)]
            pixels = image.pixels.astype(np.float32)
            if pixels.ndim == 3 and not in_colour:
                pixels = pixels.mean(0)
            if retone and rng.random() < retone:
                pixels = random_tone_curve(pixels, rng)
            seen = slice_view(pixels, size, rng, angle) if image.is_scan else photo_view(pixels, size, rng, cut_from)
            return colourise(seen, view(False), rng) if in_colour and seen.ndim == 2 else seen

        return to_tensor(np.stack([view(in_colour).reshape(-1, size, size) for _ in range(count)]), device)

    def split(self, seed: int) -> tuple["Dataset", "Dataset"]:
        """The training and validation sets. A tenth of the patients, or of the photos, is held out whole."""
        if len(set(units := _patients(self.images))) < 2:
            raise InputError(
                "Training needs at least two readable image files or volumes, because one is held out whole for "
                "validation. Add another, or give the validation images with --val."
            )
        names = sorted(set(units))
        held_out = set(np.random.default_rng(seed).choice(names, max(1, len(names) // 10), replace=False))
        train = [image for image, unit in zip(self.images, units, strict=True) if unit not in held_out]
        val = [image for image, unit in zip(self.images, units, strict=True) if unit in held_out]
        return Dataset(train, self.credit, self.skipped), Dataset(val, self.credit)


def digest_of(*datasets: Dataset) -> str:
    """A short hash of the images, whatever their names, order and split. No image can be recovered from it."""
    arrays = (image.pixels for dataset in datasets for image in dataset.images)
    summaries = sorted(f"{pixels.shape} {pixels[..., ::5, ::5].mean(dtype=np.float64):.3f}" for pixels in arrays)
    return hashlib.sha256("".join(summaries).encode()).hexdigest()[:16]


def is_scan(family: str) -> bool:
    """Whether this family's images are medical scans, as opposed to photos."""
    return any(task.scan for task in tasks_of(family))


def from_files(sources: Images, family: str, credit: str = "", balanced: bool = True) -> Dataset:
    """Read files, folders, zips, NPY stacks or tensors. If `balanced`, each source is drawn from equally often."""
    collection, images, pixels = Collection(sources, _IMAGES_WANTED), [], 0
    in_colour = any(task.photographic for task in tasks_of(family))
    for name, image in collection:
        image = image if in_colour else to_grey(image if len(image) == 3 else image.mean(0, True))
        side = _MAX_SIDE if pixels < _MAX_PIXELS else _SIDE_WHEN_FULL
        image = with_longer_side(image, side) if max(image.shape) > side else image
        values = to_numpy(image.squeeze(0)).astype(np.float16)
        source = collection.source + 1 if balanced else 0
        images.append(TrainingImage(values, name, is_scan(family), source, collection.identity))
        pixels += image.numel()
    return Dataset(images, credit or f"{len(images)} images supplied by the user.", tuple(collection.skipped))


def built_in(family: str) -> Dataset:
    """Packaged photos and generated phantoms. They need no download."""
    return _built_in(is_scan(family))


@functools.cache
def _built_in(for_scans: bool) -> Dataset:
    images = []
    for name in _PHOTOS:
        photo = img_as_float32(getattr(skimage.data, name)())
        images.append(TrainingImage(rgb2gray(photo) if photo.ndim == 3 else photo, name, is_scan=False))
    for index in range(_PHANTOMS):
        pixels = phantom(np.random.default_rng([index, 6]), head=for_scans and index % 5 > 0)
        images.append(TrainingImage(pixels, f"phantom{index}", for_scans))
    return Dataset(images, "Generated phantoms, and public-domain or CC0 photos bundled with scikit-image.")


def write_statistics(mri: Dataset, photos: Dataset, thumbnails: Dataset, output: Output) -> None:
    """Write the power spectra and second moments from which the `principal` design of S is built."""
    rng = np.random.default_rng(0)

    def views(dataset: Dataset, count: int, size: int) -> np.ndarray:
        return to_numpy(dataset.batch(count, size, rng, get_device())[:, 0])

    arrays = {
        "power-mri": gather_power(functools.partial(views, mri)),
        "power-photos": gather_power(functools.partial(views, photos)),
        **gather_moments(functools.partial(views, thumbnails), functools.partial(views, photos)),
    }
    output.write(safetensors.numpy.save(arrays, {"format_version": str(FORMAT_VERSION)}))


def _patients(images: Sequence[TrainingImage]) -> list[str]:
    """For each image, a name that it shares with all those that a split must keep it with.

    That is its patient. If all images are of one patient, it is its volume.
    """
    by_path = _by_path(images)
    named = [image.identity[0] or unit for image, unit in zip(images, by_path, strict=True)]
    if len(set(named)) == 1:
        named = by_path
    # A DICOM series is one volume, whatever its files are called.
    firsts: dict[str, str] = {}
    series = [image.identity[1] for image in images]
    return [firsts.setdefault(one, unit) if one else unit for one, unit in zip(series, named, strict=True)]


def _by_path(images: Sequence[TrainingImage]) -> list[str]:
    """A scan's patient is the shortest start of its path that is not the same for all, as in `PATIENT/SERIES/1.png`."""
    for pattern in (_CONTRAST, None):
        paths = [_parts(image, pattern) for image in images]
        for depth in range(1, 1 + max(map(len, paths))):
            if len(set(starts := ["/".join(parts[:depth]) for parts in paths])) > 1:
                return _recurring(images, paths, starts, depth)
    return [""] * len(images)


def _parts(image: TrainingImage, left_out: re.Pattern[str] | None) -> list[str]:
    """A scan's path, cut at each `/` and `_`, without its ending."""
    if not image.is_scan:
        return [image.path]
    path = re.sub(r"(\.[a-z]\w*)+$", "", image.path.lower())
    parts = (part.strip("-. ") for part in re.split("[/_]", left_out.sub("", path) if left_out else path))
    return [part for part in parts if part] or [image.path]


def _recurring(images: Sequence[TrainingImage], paths: list[list[str]], starts: list[str], depth: int) -> list[str]:
    """The patients of `SERIES/PATIENT.nii`: a later part that recurs under the starts, and has more values than they.

    A counter is no patient, and nor is a name with a number in it, if its file holds one slice. With no such
    part, the `starts` are the patients.
    """
    for place in range(depth, min(map(len, paths))):
        names, under = [parts[place] for parts in paths], defaultdict(set)
        for name, start, image in zip(names, starts, images, strict=True):
            if not _COUNTER.fullmatch(name) and (image.path != image.file or not re.search(r"\d", name)):
                under[name].add(start)
        if len(under) > len(set(starts)) and any(len(each) > 1 for each in under.values()):
            return names
    return starts
