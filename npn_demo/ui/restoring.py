"""`restore` on the page: all the slices of a real scan, and a real photo at its own depth."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..core.errors import InputError
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..restore.output import Output
from ..restore.scan import Scan
from ..restore.slices import Slice
from ..restore.summary import summarise
from ..storage.photos import PhotoFormat, png_of
from .exports import as_download, export_steps
from .figures.encoding import PREVIEW_SIDE, image_url, within
from .serving.hosting import on_gpu
from .serving.scheduler import Steps

MOST_VOXELS = 2**24
"""The volume is held in memory, and goes to the browser in one piece of up to 67 MB."""


def _preview(done: Slice) -> dict[str, Any]:
    """Each picture fills its own range. The page dims it by `level`, which puts them all on one scale."""
    if done.image is None or not (level := float(np.quantile(done.image, 0.999))) > 0:
        return {"url": None, "level": 0}
    picture = within(torch.from_numpy(done.image / level), PREVIEW_SIDE).clamp(0, 1)
    return {"url": image_url(picture, exact=False), "level": level}


def volume_steps(experiment: Experiment, source: Source, most_seconds: float) -> Steps:
    scan = Scan(experiment, source.replace(slice_number=None))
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
        yield (shown := shown | {"slices": [*shown["slices"], *map(_preview, new)], "seconds_left": left})
    summary = summarise(plan, scan.numbers, done)
    with tempfile.TemporaryDirectory() as folder:
        Output(file := Path(folder, "volume.nii.gz"), scan).write(plan, summary, lambda: done)
        download = as_download(f"{source.measurement.stem}-restored.nii.gz", "application/gzip", file.read_bytes())
    facts = {"size": summary.shape[:1:-1], "spacing": summary.layout.spacing, "units": plan.units}
    yield shown | facts | {"notes": summary.notes, "warnings": summary.warnings, "file": download}


@on_gpu()
def photo_steps(experiment: Experiment, source: Source) -> Steps:
    """Of a file with several frames, the one on show is saved as the run has it."""
    if (scan := Scan(experiment, source)).count > 1 and source.slice_number is None:
        yield from export_steps(experiment, source, "png", None)
        return
    assert source.measurement is not None
    plan = yield from scan.plan()
    (done,) = yield from scan.restore(plan, scan.numbers)
    summarise(plan, scan.numbers, [done])  # raises its failure
    assert done.image is not None and plan.photo is not None
    image, photo = done.image, plan.photo
    if photo.white is None:
        black, white = source.measured(experiment.task).levels
        image, photo = (image - black) / (white - black), PhotoFormat(white=2**16 - 1)
    yield as_download(f"{source.measurement.stem}-npn.png", "image/png", png_of(photo, image))
