"""The web page. Only this package imports Gradio or Plotly.

`page.py` builds it from `tabs`. Each tab checks a request with `inputs.py`, and gives `serving` a generator of
snapshots, which a script in `static` draws. `starting.py` shows a recorded run until all that has loaded.
"""

from typing import TYPE_CHECKING

import lazy_loader  # type: ignore[import-untyped]

from .starting import launch

if TYPE_CHECKING:  # these need PyTorch and Gradio, so they are imported on first use
    from .inputs import read_details, read_link
    from .page import Page

__all__ = ["Page", "launch", "read_details", "read_link"]
__getattr__, _, _ = lazy_loader.attach(__name__, [], {"inputs": ["read_details", "read_link"], "page": ["Page"]})
