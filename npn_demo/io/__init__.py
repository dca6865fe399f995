"""File formats, with no physics in them. Every reader returns a `Scan`.

`read` opens any file as an image, through `pictures` or `archive`, which each have a table of formats.
"""

from .fit import fit_image, resize, to_grey, with_longer_side
from .folders import Collection, Given, Images
from .placement import Placement
from .read import load_array, load_image, read_image
from .samples import SAMPLES, default_sample, load_sample, sample_path
from .scan import Scan

__all__ = [
    "SAMPLES",
    "Collection",
    "Given",
    "Images",
    "Placement",
    "Scan",
    "default_sample",
    "fit_image",
    "load_array",
    "load_image",
    "load_sample",
    "read_image",
    "resize",
    "sample_path",
    "to_grey",
    "with_longer_side",
]
