"""A photo from a camera, with a mask of the pixels to keep if it has one."""

from ....images.read import load_array, read_image
from ..base import Files, Kind, Recording
from .model import measure


def read(files: Files) -> Recording:
    loaded = read_image(files.measurement, files.slice_number)
    mask = None if files.companion is None else load_array(files.companion)
    return Recording(loaded.pixels, mask, notes=loaded.notes)


KIND = Kind(read, measure, ("mask",))
