import os
from pathlib import Path

from benchmarks.server import ROOT, serving


def serving_quickly(log, **settings):
    """`serving`, for the `app.py` in this folder."""
    paths = os.pathsep.join(map(str, (ROOT, ROOT / "tests")))
    return serving(Path(__file__).parent, log, PYTHONPATH=paths, **settings)
