"""The tour as a folder of plain files, with its runs recorded. It works from any web server, and from the disk."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..problems.flat import from_flat
from ..problems.source import Source
from ..readers.samples import default_sample
from .bundling import filled, import_map, plotly_script, script_json
from .figures.extras import extra_steps
from .figures.run import run_steps
from .glossary import load_glossary
from .lessons import Lesson, Scene, load_lessons
from .serving.scheduler import Snapshot, Steps
from .widget import STATIC, styles


def _last(steps: Steps) -> Snapshot:
    last = None
    for snapshot in steps:
        last = snapshot or last
    assert last is not None
    return last


def _record(scenes: Sequence[Scene]) -> dict[str, Any]:
    """The run that `scenes` share, with the extras that they show."""
    experiment = from_flat(scenes[0].settings)
    source = Source(sample=scenes[0].image or default_sample(experiment.task))
    names = ["touch", "rival", *["doubt"] * any(scene.view == "doubt" for scene in scenes)]
    run = _last(run_steps(experiment, source))
    return {"run": run, "extras": {name: _last(extra_steps(experiment, source, name)) for name in names}}


def write_static(
    folder: Path, report: Callable[[str], None] | None = None, lessons: Sequence[Lesson] | None = None
) -> Path:
    """Write the tour, or only `lessons`, into `folder`, and return its page. `report` hears of each run."""
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    runs: dict[str, list[Scene]] = {}

    def placed(scene: Scene) -> dict[str, Any]:
        runs.setdefault(key := json.dumps([scene.settings, scene.image], sort_keys=True), []).append(scene)
        return asdict(scene) | {"file": f"runs/{list(runs).index(key) + 1}.js"}

    steps = [
        asdict(lesson) | {"before": placed(lesson.before), "after": placed(lesson.after)}
        for lesson in lessons or load_lessons()
    ]
    for number, scenes in enumerate(runs.values(), 1):
        if report:
            report(f"Recording run {number} of {len(runs)}")
        event = f'new CustomEvent("recorded", {{ detail: {script_json(_record(scenes))} }})'
        (folder / f"runs/{number}.js").write_text(f"document.currentScript.dispatchEvent({event});\n", encoding="utf-8")
    shutil.copyfile(plotly_script(), folder / "plotly.min.js")
    shutil.copyfile(STATIC / "icon.svg", folder / "icon.svg")
    page = filled(
        "tour/recorded.html",
        STYLE=styles(),
        MODULES=import_map("tour/recorded.js"),
        TOUR=script_json({"lessons": steps, "glossary": load_glossary()}),
    )
    (index := folder / "index.html").write_text(page, encoding="utf-8")
    return index
