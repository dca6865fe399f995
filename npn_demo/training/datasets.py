"""Pools of training images: from the user's files, or built in."""

import numpy as np
import skimage.data
from skimage.color import rgb2gray
from skimage.util import img_as_float32

from ..checkpoints.recipe import Recipe, tasks_of
from ..core.device import to_numpy
from ..core.errors import InputError
from ..io.fit import to_grey, with_longer_side
from ..io.given import Given, Images
from ..tasks import COMPLEX, Sensing
from .phantoms import phantom
from .pool import Picture, Pool
from .raw.slices import KSpaceSlice, RawSlice

_LONGEST_SIDE = 512
_MOST_PIXELS = 250_000_000
# Bundled with scikit-image, and none of them among the Explore tab's samples.
_PHOTOS = ("brick", "grass", "gravel", "coins", "text", "clock", "hubble_deep_field", "retina", "cell")
_PHANTOMS = 200


def is_scan(family: str) -> bool:
    return any(task.scan for task in tasks_of(family))


def purpose(pool: Pool, family: str, sensing: Sensing | None) -> tuple[str, Sensing | None]:
    """The family and the H that a network trained on `pool` is for. Raw scans dictate them."""
    if not isinstance(scan := pool.pictures[0], RawSlice):
        return family, sensing
    return (COMPLEX, None) if isinstance(scan, KSpaceSlice) else (family, scan.experiment.sensing())


def check_suits(pool: Pool, recipe: Recipe) -> None:
    if isinstance(pool.pictures[0], RawSlice) and recipe.architecture.is_straight:
        raise InputError("A straight G serves one simulated H, so it cannot train on raw scans. Use the cascade.")


def from_files(sources: Images, family: str, credit: str = "", balanced: bool = True) -> Pool:
    """From files, folders, zips, NPY stacks or tensors. If `balanced`, each source is drawn from equally often.

    Once the images fill 500 MB, further ones are kept at 128².
    """
    collection, pictures, pixels = Given(sources), [], 0
    in_colour = any(task.photographic for task in tasks_of(family))
    for name, source, image in collection:
        image = image if in_colour else to_grey(image if len(image) == 3 else image.mean(0, True))
        side = _LONGEST_SIDE if pixels < _MOST_PIXELS else 128
        image = with_longer_side(image, side) if max(image.shape) > side else image
        values = to_numpy(image.squeeze(0)).astype(np.float16)
        pictures.append(Picture(values, name, is_scan(family), (source + 1) * balanced))
        pixels += image.numel()
    return Pool(pictures, credit or f"{len(pictures)} images supplied by the user.", tuple(collection.skipped))


def built_in(family: str) -> Pool:
    """Packaged photos and generated phantoms. It needs no download."""
    photos = [img_as_float32(getattr(skimage.data, name)()) for name in _PHOTOS]
    greys = [rgb2gray(photo) if photo.ndim == 3 else photo for photo in photos]
    pictures = [Picture(grey, name, whole=False) for grey, name in zip(greys, _PHOTOS, strict=True)]
    scan = is_scan(family)
    for index in range(_PHANTOMS):
        rng = np.random.default_rng([index, 6])
        pictures.append(Picture(phantom(rng, head=scan and index % 5 > 0), f"phantom{index}", whole=scan))
    return Pool(pictures, "Generated phantoms, and public-domain or CC0 photos bundled with scikit-image.")
