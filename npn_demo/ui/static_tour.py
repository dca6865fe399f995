"""The tour as a folder of plain files, with its runs recorded. It works from any web server, and from the disk."""

import json
import shutil
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..io.samples import default_sample
from ..problems.experiment import from_flat
from ..studies.benefit import ready_made
from .bundling import STATIC, fill_template, import_map, load_glossary, plotly_script, script_json, styles
from .figures import extra_steps, run_steps
from .inputs import sample_source
from .lessons import Course, Lesson, Scene, load_lessons
from .serving import Snapshot, Steps
from .tabs.benefit import fill_steps


def _last(steps: Steps) -> Snapshot:
    return deque(filter(None, steps), maxlen=1)[0]


def _record(scenes: Sequence[Scene], course: Course) -> dict[str, Any]:
    """The run and the details that `scenes` share, with the extras that they show."""
    experiment, details = from_flat(scenes[0].settings), scenes[0].details
    source = sample_source(scenes[0].image or default_sample(experiment.task), course.samples)
    run, names = _last(run_steps(experiment, source)), ["touch", "rival"]
    if any(scene.view == "doubt" for scene in scenes):
        names.append("doubt")
    extras = {name: _last(extra_steps(experiment, source, name)) for name in names}
    if any(scene.view == "map" for scene in scenes):
        extras["map"] = _last(fill_steps(experiment, source, "usual", tuple(ready_made(experiment, source) or ())))
    if details:
        extras["plant"] = _last(extra_steps(experiment, source, "plant", *details))
    return {"run": run, "extras": extras}


def write_static(
    folder: Path,
    report: Callable[[str], None] | None = None,
    lessons: Sequence[Lesson] | None = None,
    course: Course | None = None,
) -> Path:
    """Write the tour, or only `lessons`, and a `course`'s lessons into `folder`, and return its page.

    `report` hears of each run.
    """
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    course = course or Course()
    runs: dict[str, list[Scene]] = {}

    def placed(scene: Scene) -> dict[str, Any]:
        key = json.dumps(scene.model_dump(include={"settings", "image", "details"}), sort_keys=True)
        runs.setdefault(key, []).append(scene)
        return scene.model_dump() | {"file": f"runs/{list(runs).index(key) + 1}.js"}

    tours = [
        [step.model_dump() | {"before": placed(step.before), "after": placed(step.after)} for step in steps]
        for steps in (lessons or load_lessons(), course.lessons)
    ]
    for number, scenes in enumerate(runs.values(), 1):
        if report:
            report(f"Recording run {number} of {len(runs)}")
        event = f'new CustomEvent("recorded", {{ detail: {script_json(_record(scenes, course))} }})'
        (folder / f"runs/{number}.js").write_text(f"document.currentScript.dispatchEvent({event});\n", encoding="utf-8")
    shutil.copyfile(plotly_script(), folder / "plotly.min.js")
    shutil.copyfile(STATIC / "icon.svg", folder / "icon.svg")
    page = fill_template(
        "tour/recorded.html",
        STYLE=styles(),
        MODULES=import_map("tour/recorded.js"),
        TOUR=script_json({"tours": tours, "course": course.title, "glossary": load_glossary()}),
    )
    (index := folder / "index.html").write_text(page, encoding="utf-8")
    return index
