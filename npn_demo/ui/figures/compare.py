"""The Compare tab's images, table and curves."""

from typing import Any

from ...comparison import Timed, compare
from ...experiment import Experiment
from ...export.tables import to_csv
from ...source import Source
from ..serving.hosting import on_gpu
from ..serving.scheduler import Steps
from .encoding import Pace, image_url, short, shorts
from .run import prepare, title_of


def _method(record: Timed) -> dict[str, Any]:
    assert record.image is not None
    return {
        "title": record.title,
        "kind": record.kind,
        "image": image_url(record.image),
        "seconds": shorts(record.seconds),
        "psnr": shorts(record.psnr),
        "best": short(max(record.psnr)),
        "ssim": short(record.ssim),
        "iterations": len(record.psnr) if record.iterative else 0,
    }


@on_gpu(120)
def compare_steps(experiment: Experiment, source: Source, names: tuple[str, ...]) -> Steps:
    truth = source.load(experiment).pixels
    problem, _ = prepare(experiment, source)
    fixed = {"title": title_of(experiment, problem), "truth": image_url(truth), "shape": list(truth.shape[1:])}
    finished: list[dict[str, Any]] = []
    pace = Pace(0.2)
    for records in compare(problem, list(names), experiment):
        finished += map(_method, records[len(finished) : -1])
        yield {**fixed, "methods": [*finished, _method(records[-1])]} if pace() else None
    methods = [*finished, _method(records[-1])]
    rows = [(m["title"], m["psnr"][-1], m["best"], m["ssim"], m["seconds"][-1], m["iterations"]) for m in methods]
    csv = to_csv(("method", "psnr", "best_psnr", "ssim", "seconds", "iterations"), rows).decode()
    yield {**fixed, "methods": methods, "csv": csv}
