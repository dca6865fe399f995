"""The web page. Only this package imports Gradio or Plotly.

`page.py` builds it from `tabs`. Each tab checks a request with `inputs.py`, and gives `serving` a generator of
snapshots, which a script in `static` draws.
"""

from .inputs import read_details, read_link
from .page import Page, launch

__all__ = ["Page", "launch", "read_details", "read_link"]
