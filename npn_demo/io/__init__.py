"""File formats, with no physics in them. Every reader returns a `Scan`.

`archive/` has the table of formats and a module for each. `read` opens any of them as an image.
"""

# ruff: noqa: F401
from .fit import resize, with_longer_side
from .folders import Collection
from .levels import stored_picture
from .samples import SAMPLES, default_sample
from .scan import Placement, Scan, open_scan
