"""Measures the training images for the `principal` design."""

from functools import partial
from pathlib import Path

import numpy as np
import safetensors.numpy

from ..core.device import get_device, to_numpy
from ..core.files import write_atomically
from ..nullspace import FORMAT_VERSION, gather_moments, gather_power
from .pool import Pool


def write_statistics(mri: Pool, photos: Pool, thumbnails: Pool, out: Path) -> None:
    rng = np.random.default_rng(0)

    def views(pool: Pool, count: int, size: int) -> np.ndarray:
        return to_numpy(pool.batch(count, size, rng, get_device())[:, 0])

    arrays = {
        "power-mri": gather_power(partial(views, mri)),
        "power-photos": gather_power(partial(views, photos)),
        **gather_moments(partial(views, thumbnails), partial(views, photos)),
    }
    write_atomically(out, safetensors.numpy.save(arrays, {"format_version": str(FORMAT_VERSION)}))
