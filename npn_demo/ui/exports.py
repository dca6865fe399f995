"""A run as a download. The bytes go straight to the visitor's browser, and no file stays on the server."""

import base64
import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from ..core.errors import InputError
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..storage import animation
from ..storage.pictures import encode, to_picture
from ..storage.run_files import run_files, zipped
from .bundling import filled, import_map, plotly_script, script_json, script_url
from .figures.about import input_name
from .figures.extras import EXTRAS
from .figures.run import conclusions, run_at
from .glossary import load_glossary
from .serving.hosting import on_gpu
from .serving.scheduler import Snapshot, Steps
from .widget import styles

KINDS = {"png": "image/png", "zip": "application/zip", "gif": "image/gif", "html": "text/html"}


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


def _sheets(run: Snapshot) -> Iterator[Image.Image]:
    """The animation's pictures, from those that the scrubber has."""

    def opened(url: str) -> Image.Image:
        return Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))

    images = run["setup"]["images"]
    truth = [("Truth", opened(images["truth"]), None)] if "truth" in images else []
    for frame in run["frames"]:
        scores = {side: curves["psnr"][frame["iteration"] - 1] for side, curves in run["curves"].items() if truth}
        names = {"baseline": "Baseline", "npn": "NPN"}
        sides = [(name, opened(frame[side]), scores.get(side)) for side, name in names.items()]
        yield animation.draw(frame["iteration"], [*truth, *sides])


@on_gpu()
def export_steps(experiment: Experiment, source: Source, kind: str, iteration: int | None) -> Steps:
    """The run as the visitor has it: finished, or stopped at `iteration`."""
    moment = yield from run_at(experiment, source, iteration)
    name, run = f"npn-{experiment.task.name}", moment.snapshot
    if kind == "png":
        name, data = f"{Path(input_name(experiment, source)).stem}-npn", encode(to_picture(moment.result.npn.image))
    elif kind == "zip":
        data = zipped(run_files(experiment, source, moment.result))
    elif kind == "gif":
        sheets = []
        for sheet in _sheets(run):
            sheets.append(sheet)
            yield None
        data = animation.gif(sheets)
    else:
        for conclusion in conclusions(moment.result):
            run = run | conclusion
            yield None
        extras = {}
        with contextlib.suppress(InputError):  # the image may be too large to touch
            extras["touch"] = yield from EXTRAS["touch"](experiment, source)
        data = standalone_page(run | {"verdict": moment.result.verdict}, extras)
    yield as_download(f"{name}.{kind}", KINDS[kind], data)
