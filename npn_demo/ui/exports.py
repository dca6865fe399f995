"""A run as a download. The bytes go straight to the visitor's browser, and no file stays on the server."""

import base64
import json
import re
from importlib.util import find_spec
from pathlib import Path

from ..engine import iteration_count
from ..errors import DivergenceError
from ..experiment import Experiment
from ..export import animation
from ..export.run_files import run_files, zipped
from ..running import Run
from ..source import Source
from .figures.run import RunFigures, prepare
from .serving.hosting import on_gpu
from .serving.scheduler import Snapshot, Steps
from .widget import STATIC

KINDS = {"zip": "application/zip", "gif": "image/gif", "html": "text/html"}
_VIEWER_MODULES = ("dom.js", "plots.js", "images.js", "curves.js", "player.js", "viewer.js")


def plotly_script() -> Path:
    """Found without importing Plotly's Python side, which the page does not need."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def as_download(name: str, media_type: str, data: bytes) -> Snapshot:
    return {"name": name, "type": media_type, "base64": base64.b64encode(data).decode()}


def standalone_page(snapshot: Snapshot) -> bytes:
    """One HTML file with the viewer, Plotly and the run inside."""

    def inline(source: str) -> str:
        return "data:text/javascript;charset=utf-8;base64," + base64.b64encode(source.encode()).decode()

    def text(name: str) -> str:
        return (STATIC / name).read_text(encoding="utf-8")

    modules = {f"npn/{name}": inline(text(name).replace('from "./', 'from "npn/')) for name in _VIEWER_MODULES}
    parts = {
        "STYLE": text("base.css") + text("viewer.css"),
        "PLOTLY": inline(plotly_script().read_text(encoding="utf-8")),
        "MODULES": json.dumps({"imports": modules}),
        "RUN": json.dumps(snapshot).replace("<", "\\u003c"),
    }
    return re.sub(r"@@([A-Z]+)@@", lambda match: parts[match[1]], text("standalone.html")).encode()


@on_gpu()
def export_steps(experiment: Experiment, source: Source, kind: str, iterations: int) -> Steps:
    """The run again, which gives the same numbers, up to the iteration that the visitor had reached."""
    run = Run(*prepare(experiment, source))
    result, sheets = run.result, []
    last = min(iterations, iteration_count(result.method, result.problem))
    figures, keys = RunFigures(experiment, source, result), animation.key_iterations(last, 40)
    try:
        for frame in run:
            if kind == "html":
                figures.add(frame)
            elif kind == "gif" and frame.iteration in keys:
                sheets.append(animation.draw(frame))
            if frame.iteration == last:
                break
            yield None
    except DivergenceError:
        if not result.iterations:
            raise
    if kind == "zip":
        data = zipped(run_files(experiment, source, result))
    elif kind == "gif":
        data = animation.gif(sheets)
    else:
        figures.later = {"leakage": result.problem.leakage, "coverage": result.problem.coverage}
        data = standalone_page(figures.snapshot())
    yield as_download(f"npn-{experiment.task.name}.{kind}", KINDS[kind], data)
