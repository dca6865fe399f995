"""NPN's margin on each task, which the page quotes. The figures are the headline table's, as last measured."""

import json
from typing import Any

from ..core.files import packaged
from ..problems.experiment import Experiment
from ..tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution

HEADLINE = {
    "MRI radial ×8": Experiment(MRI()),
    "MRI Cartesian ×4": Experiment(MRI("cartesian", 4)),
    "MRI 8 coils, Cartesian ×4": Experiment(MRI("cartesian", 4, coils=8)),
    "deblur σ = 2": Experiment(Deblur()),
    "super-resolution ×4": Experiment(SuperResolution()),
    "inpainting, 30% kept": Experiment(Inpainting()),
    "CT, 60° of 180°": Experiment(CT()),
    "single pixel": Experiment(SinglePixel()),
    "single pixel, principal": Experiment(SinglePixel(), s_design="principal"),
    "single pixel, smooth": Experiment(SinglePixel(), s_design="smooth"),
    "single pixel, learned": Experiment(SinglePixel(), s_design="learned"),
    "single pixel, QR": Experiment(SinglePixel(), s_design="qr"),
}
"""The experiment of each row of the headline table."""
FILE = "headline.json"
"""Among the assets: the `results.json` of `evaluate --paper --table headline`."""
_GAIN, _LEAD = 4, 5


def read_margins() -> list[dict[str, Any]]:
    """The rows with each task's usual S, the largest gain first. A figure is a mean and its standard error."""
    rows, margins = json.loads((packaged("assets") / FILE).read_text(encoding="utf-8"))["rows"], []
    for label, experiment in HEADLINE.items():
        if experiment.s_design is None:
            cells, usual = rows[f"headline/{label}"]["cells"], Experiment(type(experiment.task)()).flat()
            settings = {
                name: value for name, value in experiment.flat().items() if name == "task" or usual[name] != value
            }
            margins.append({"label": label, "settings": settings, "gain": cells[_GAIN], "lead": cells[_LEAD]})
    return sorted(margins, key=lambda row: -row["gain"][0])
