"""The web page. Only this package imports Gradio or Plotly.

`page.py` builds it from `tabs`. Each tab checks a request with `inputs.py`, and gives `serving` a generator of
snapshots, which a script in `static` draws. `starting.py` shows a recorded run until all that has loaded.
"""

import gc
import sys
import webbrowser
from typing import TYPE_CHECKING

import lazy_loader  # type: ignore[import-untyped]

from ..core import InputError, import_spaces
from ..core.files import AnyPath
from .starting import listening_host, start_early

if TYPE_CHECKING:  # these need PyTorch and Gradio, so they are imported on first use
    from .inputs import read_details, read_link
    from .page import Page

__all__ = ["Page", "launch", "read_details", "read_link"]
__getattr__, _, _ = lazy_loader.attach(__name__, [], {"inputs": ["read_details", "read_link"], "page": ["Page"]})


def __dir__() -> list[str]:
    return __all__


def launch(
    host: str | None = None,
    port: int | None = None,
    open_browser: bool = False,
    course: AnyPath | None = None,
    answers: bool = True,
) -> None:
    """Serve the page, with the tasks of `NPN_LOAD`, until Ctrl-C or SIGTERM, which first save any running training.

    `host` and `port` default to `GRADIO_SERVER_NAME` and `GRADIO_SERVER_PORT`, and else to 127.0.0.1:7860. `course` is
    a lecturer's folder, and `answers=False` keeps its answers from the browsers.
    """
    early = None
    try:
        # ZeroGPU must hear of the app's GPU function, which Gradio's launch reports, before the Space looks started.
        if import_spaces() is None:
            early = start_early(listening_host(host), port)
            # A program that reads the address connects at once, and may not wait for the app. Gradio tells it later.
            if sys.stdout.isatty():
                print(f"The page shows a recorded run until the app has loaded. Open it at {early.url}", flush=True)
            if open_browser:
                webbrowser.open(early.url)
            port, open_browser = early.port, False
        # The libraries make many lasting objects. Searching them for garbage would slow the start, and later frames.
        gc.disable()
        try:
            from ..tasks import load_tasks
            from .lessons import load_course
            from .page import Page
        finally:
            gc.freeze()
            gc.enable()
        load_tasks()
        Page(host, load_course(course, answers)).serve(port, open_browser, early.close if early else lambda: None)
    except InputError as error:
        print("Error:", error, file=sys.stderr)
        sys.exit(2)
    finally:
        if early:
            early.close()
