"""The Compare tab: any of the solvers and networks on Explore's experiment, and the map of where NPN helps."""

from typing import Any

from ...problems.experiment import Experiment
from ...problems.source import Source
from ...storage import to_csv
from ...studies.comparison import BUDGETS, Timed, compare
from ...studies.scores import reference_of
from ..figures import Throttle, about, image_url, prepare, short, shorts
from ..inputs import plan_of
from ..serving import Service, Steps
from ..widget import panel
from .benefit import plan_for_compare


def _method(record: Timed) -> dict[str, Any]:
    assert record.image is not None
    return {
        "title": record.title,
        "kind": record.kind,
        "about": record.about,
        "image": image_url(record.image),
        "seconds": shorts(record.seconds),
        "psnr": shorts(record.psnr),
        "best": short(max(record.psnr)),
        "ssim": short(record.ssim),
        "iterations": len(record.psnr) if record.iterative else 0,
    }


def compare_steps(experiment: Experiment, source: Source, names: tuple[str, ...]) -> Steps:
    """Run the named methods in turn. The last snapshot adds their table as CSV."""
    problem, method = prepare(experiment, source)
    truth = reference_of(problem)[0]
    fixed: dict[str, Any] = {
        "about": about(experiment, source, problem, method),
        "truth": image_url(truth),
        "shape": list(truth.shape[1:]),
        "white": short(problem.white),
    }
    finished: list[dict[str, Any]] = []
    throttle = Throttle(0.2)
    for update in compare(problem, list(names), experiment):
        if update is None:
            yield None
            continue
        records = update
        finished += map(_method, records[len(finished) : -1])
        yield {**fixed, "methods": [*finished, _method(records[-1])]} if throttle() else None
    methods = [*finished, _method(records[-1])]
    rows = [(m["title"], m["psnr"][-1], m["best"], m["ssim"], m["seconds"][-1], m["iterations"]) for m in methods]
    csv = to_csv(("method", "psnr", "best_psnr", "ssim", "seconds", "iterations"), rows).decode()
    yield {**fixed, "methods": methods, "csv": csv}


def build(service: Service) -> None:
    panel(service, plan_of(compare_steps, ticks=True, runs=5), "compare", "compare", budgets=BUDGETS)
    panel(service, plan_for_compare, "benefit/card", "benefit")
