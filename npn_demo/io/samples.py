"""The sample images that ship with the app."""

import functools
from pathlib import Path

from torch import Tensor

from ..core.errors import unknown
from ..core.files import packaged
from ..tasks import Task
from .read import load_image

_PHOTOS = ("astronaut", "cat", "coffee", "camera")
SAMPLES: dict[str, tuple[str, ...]] = {
    "mri": ("brain-axial", "brain-coronal", "brain-sagittal", "shepp-logan"),
    "photos": _PHOTOS,
    "ct": ("chest-airways", "chest-heart", "chest-shoulders", "shepp-logan"),
    "single-pixel": ("camera", "astronaut", "cat", "coffee"),
}
"""For each family of tasks. The first is the default."""
NAMES = tuple(dict.fromkeys(name for names in SAMPLES.values() for name in names))


def default_sample(task: Task) -> str:
    return SAMPLES[task.family][0]


def sample_path(name: str) -> Path:
    """The file of a packaged image.

    Args:
        name: As for `load_sample`.

    Example:
        >>> npn.sample_path("cat").name
        'cat.png'
    """
    if name not in NAMES:
        raise unknown("sample", name, NAMES)
    return packaged("assets") / "samples" / f"{name}.png"


_read = functools.lru_cache(maxsize=len(NAMES))(load_image)


def load_sample(name: str) -> Tensor:
    """A packaged image, as a float32 tensor (C, H, W) in [0, 1].

    Args:
        name: `brain-axial`, `brain-coronal`, `brain-sagittal`, `shepp-logan`, `chest-airways`, `chest-heart`,
            `chest-shoulders`, `astronaut`, `cat`, `coffee` or `camera`.

    Example:
        >>> len(npn.load_sample("cat"))
        3
    """
    return _read(sample_path(name)).clone()
