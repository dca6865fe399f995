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
    if name not in NAMES:
        raise unknown("sample", name, NAMES)
    return packaged("assets") / "samples" / f"{name}.png"


_read = functools.lru_cache(maxsize=len(NAMES))(load_image)


def load_sample(name: str) -> Tensor:
    """A sample image by name, as `load_image` would give it."""
    return _read(sample_path(name)).clone()
