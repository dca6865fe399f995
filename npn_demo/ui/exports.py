"""A run as a download. The bytes go straight to the visitor's browser, and no file stays on the server."""

import base64
import contextlib

from ..core.errors import DivergenceError, InputError
from ..export import animation
from ..export.run_files import run_files, zipped
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..runs import choice
from ..runs.running import Run
from .bundling import filled, import_map, plotly_script, script_json, script_url
from .figures.extras import EXTRAS
from .figures.run import RunFigures, prepare
from .glossary import load_glossary
from .serving.hosting import on_gpu
from .serving.scheduler import Snapshot, Steps
from .widget import styles

KINDS = {"zip": "application/zip", "gif": "image/gif", "html": "text/html"}


def as_download(name: str, media_type: str, data: bytes) -> Snapshot:
    return {"name": name, "type": media_type, "base64": base64.b64encode(data).decode()}


def standalone_page(snapshot: Snapshot, extras: dict[str, Snapshot]) -> bytes:
    """One HTML file with the viewer, Plotly and the run inside."""
    return filled(
        "standalone.html",
        STYLE=styles(),
        PLOTLY=script_url(plotly_script().read_text(encoding="utf-8")),
        MODULES=import_map("viewer.js"),
        RUN=script_json({"run": snapshot, "extras": extras, "glossary": load_glossary()}),
    ).encode()


@on_gpu()
def export_steps(experiment: Experiment, source: Source, kind: str, iterations: int) -> Steps:
    """The run again, which gives the same numbers, up to the iteration that the visitor had reached."""
    problem, method = prepare(experiment, source)
    yield from choice.steps(problem, method)
    run, figures = Run(problem, experiment), RunFigures(experiment, source, problem, method)
    figures.follow(run.result)
    result, sheets, last = run.result, [], min(iterations, figures.total)
    keys = animation.key_iterations(last, 40)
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
        yield from figures.conclude()
        extras = {}
        with contextlib.suppress(InputError):  # the image may be too large to touch
            extras["touch"] = yield from EXTRAS["touch"](experiment, source)
        data = standalone_page(figures.snapshot(), extras)
    yield as_download(f"npn-{experiment.task.name}.{kind}", KINDS[kind], data)
