"""Makes the page's downloads: a run in several formats, a restored volume, and a real photo at its own bit depth.

The bytes go straight to the browser, and no file stays on the server.
"""

import base64
import contextlib
import io
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..core.errors import InputError
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..restore.output import ScanFiles
from ..restore.restorer import Restorer
from ..restore.summary import Slice, summarise
from ..storage import draw_frame, encode, png_of, run_files, to_gif, to_picture, zipped
from .bundling import fill_template, import_map, load_glossary, plotly_script, script_json, script_url, styles
from .figures import EXTRAS, PREVIEW_SIDE, conclusions, image_url, input_name, run_at, within
from .serving import Snapshot, Steps, temporary_folder

KINDS = {"png": "image/png", "zip": "application/zip", "gif": "image/gif", "html": "text/html"}
MOST_VOXELS = 2**24
"""A volume is held in memory, and goes to the browser in one piece of up to 67 MB."""


def as_download(name: str, media_type: str, data: bytes) -> Snapshot:
    return {"name": name, "type": media_type, "base64": base64.b64encode(data).decode()}


def standalone_page(snapshot: Snapshot, extras: dict[str, Snapshot]) -> bytes:
    """One HTML file with the viewer, Plotly and the run inside."""
    return fill_template(
        "standalone.html",
        STYLE=styles(),
        PLOTLY=script_url(plotly_script().read_text(encoding="utf-8")),
        MODULES=import_map("viewer.js"),
        RUN=script_json({"run": snapshot, "extras": extras, "glossary": load_glossary()}),
    ).encode()


def _animation_frames(run: Snapshot) -> Iterator[Image.Image]:
    """Draw the animation's frames from the pictures that the scrubber shows."""

    def opened(url: str) -> Image.Image:
        return Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))

    images = run["setup"]["images"]
    truth = [("Truth", opened(images["truth"]), None)] if "truth" in images else []
    for frame in run["frames"]:
        scores = {side: curves["psnr"][frame["iteration"] - 1] for side, curves in run["curves"].items() if truth}
        names = {"baseline": "Baseline", "npn": "NPN"}
        sides = [(name, opened(frame[side]), scores.get(side)) for side, name in names.items()]
        yield draw_frame(frame["iteration"], [*truth, *sides])


def export_steps(experiment: Experiment, source: Source, kind: str, iteration: int | None) -> Steps:
    """Yield the run as a download of this `kind`: finished, or as it was when stopped at `iteration`."""
    state = yield from run_at(experiment, source, iteration)
    name, run = f"npn-{experiment.task.name}", state.snapshot
    if kind == "png":
        name = f"{Path(input_name(experiment, source)).stem}-npn"
        data = encode(to_picture(state.result.npn.image, state.result.problem.alpha))
    elif kind == "zip":
        data = zipped(run_files(experiment, source, state.result))
    elif kind == "gif":
        sheets = []
        for sheet in _animation_frames(run):
            sheets.append(sheet)
            yield None
        data = to_gif(sheets)
    else:
        for conclusion in conclusions(state.result):
            run = run | conclusion
            yield None
        extras = {}
        with contextlib.suppress(InputError):  # the image may be too large for the null-space view
            extras["touch"] = yield from EXTRAS["touch"](experiment, source)
        data = standalone_page(run | {"verdict": state.result.verdict}, extras)
    yield as_download(f"{name}.{kind}", KINDS[kind], data)


def _preview(done: Slice) -> dict[str, Any]:
    """A slice's preview, divided by its own `level`. The browser undoes that, to show all slices on one scale."""
    if done.image is None or not (level := float(np.quantile(done.image, 0.999))) > 0:
        return {"url": None, "level": 0}
    picture = within(torch.from_numpy(done.image / level), PREVIEW_SIDE).clamp(0, 1)
    return {"url": image_url(picture, exact=False), "level": level}


def volume_steps(experiment: Experiment, source: Source, most_seconds: float) -> Steps:
    """Restore all slices of a scan from all its measurements, even if Explore undersamples it.

    Yield their previews as they come, and then the volume as NIfTI.
    """
    scan = Restorer(experiment, source.replace(slice_number=None, undersample=False))
    assert source.measurement is not None
    shown: dict[str, Any] = {"total": scan.count, "slices": []}
    yield shown
    plan = yield from scan.plan()
    done: list[Slice] = []
    began = time.monotonic()
    for batch in scan.batches(scan.numbers):
        done += (new := (yield from scan.restore(plan, batch)))
        if scan.count * max(0 if each.image is None else each.image.size for each in new) > MOST_VOXELS:
            raise InputError(
                f"The volume would have over {MOST_VOXELS // 10**6} million voxels, which is the page's limit. "
                "Use `npn-demo restore`, which has none."
            )
        left = (time.monotonic() - began) * (scan.count - len(done)) / len(done)
        if left > most_seconds:
            raise InputError(
                f"This would take about {left:,.0f} seconds, over this shared server's limit of {most_seconds:g}. "
                "Use `npn-demo restore` on your own machine."
            )
        named = [_preview(each) | {"name": scan.numbers.in_words([n])} for n, each in zip(batch, new, strict=True)]
        yield (shown := shown | {"slices": [*shown["slices"], *named], "seconds_left": left})
    summary = summarise(plan, scan.numbers, done)
    with temporary_folder() as folder:
        ScanFiles(file := Path(folder, "volume.nii.gz"), scan).write(
            summary, dict(zip(scan.numbers, done, strict=True)).__getitem__
        )
        download = as_download(f"{source.measurement.stem}-restored.nii.gz", "application/gzip", file.read_bytes())
    facts = {"size": summary.shape[:0:-1], "spacing": summary.spacing, "units": plan.units}
    yield shown | facts | {"notes": summary.notes, "warnings": summary.warnings, "file": download}


def photo_steps(experiment: Experiment, source: Source) -> Steps:
    """Yield a real photo, restored at its own size and bit depth. For a file of several frames, the run's image."""
    if len((scan := Restorer(experiment, source)).numbers) > 1:
        yield from export_steps(experiment, source, "png", None)
        return
    assert source.measurement is not None
    plan = yield from scan.plan()
    (done,) = yield from scan.restore(plan, scan.numbers)
    stack = summarise(plan, scan.numbers, [done]).stack("image", lambda _: done)
    assert plan.photo is not None
    data = png_of(plan.photo, stack.plane(0), stack.window, done.alpha)
    yield as_download(f"{source.measurement.stem}-npn.png", "image/png", data)
