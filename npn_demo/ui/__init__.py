"""The web page. Only this package imports Gradio or Plotly.

`page.py` builds it from `tabs`. Each tab checks a request with `inputs.py`, and gives `serving` a generator of
snapshots, which a script in `static` draws. `starting.py` shows a recorded run until all that has loaded.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .starting import launch

if TYPE_CHECKING:
    from .inputs import read_details, read_link
    from .page import Page

__all__ = ["Page", "launch", "read_details", "read_link"]


def __getattr__(name: str) -> Any:
    """Import the other names on first use, since they need PyTorch and Gradio."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".page" if name == "Page" else ".inputs", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
