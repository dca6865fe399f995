"""Non-Linear Projections of the Null-Space: imaging solvers run with and without the prior.

The names in `__all__` are the public interface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .core.errors import DivergenceError, InputError
from .version import __version__

_HOMES = {
    "export.run_files": ("load_experiment",),
    "operators": ("FanBeam",),
    "problems.custom": ("custom_problem",),
    "problems.experiment": ("Experiment",),
    "problems.fidelity": ("NPNFidelity",),
    "problems.measured": ("from_measurement",),
    "problems.problem": ("Problem",),
    "problems.simulation": ("simulate",),
    "problems.source": ("Source",),
    "readers.read": ("load_array", "load_image", "read_image"),
    "readers.samples": ("load_sample", "sample_path"),
    "runs.record": ("Frame",),
    "runs.results": ("Result",),
    "runs.running": ("reconstruct", "solve", "stream", "stream_problem"),
    "studies.restoring": ("restore",),
    "studies.scoring": ("evaluate",),
    "studies.sweeps": ("sweep",),
    "tasks": ("CT", "MRI", "Deblur", "Inpainting", "SinglePixel", "SuperResolution", "define_task"),
    "training.session": ("train",),
    "weights.checkpoint": ("load_checkpoint",),
}
"""Each name is imported on first use, so that `npn-demo --help` does not wait for PyTorch."""

if TYPE_CHECKING:
    from .export.run_files import load_experiment
    from .operators import FanBeam
    from .problems.custom import custom_problem
    from .problems.experiment import Experiment
    from .problems.fidelity import NPNFidelity
    from .problems.measured import from_measurement
    from .problems.problem import Problem
    from .problems.simulation import simulate
    from .problems.source import Source
    from .readers.read import load_array, load_image, read_image
    from .readers.samples import load_sample, sample_path
    from .runs.record import Frame
    from .runs.results import Result
    from .runs.running import reconstruct, solve, stream, stream_problem
    from .studies.restoring import restore
    from .studies.scoring import evaluate
    from .studies.sweeps import sweep
    from .tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution, define_task
    from .training.session import train
    from .weights.checkpoint import load_checkpoint
else:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(importlib.import_module(f".{module}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "CT",
    "MRI",
    "Deblur",
    "DivergenceError",
    "Experiment",
    "FanBeam",
    "Frame",
    "Inpainting",
    "InputError",
    "NPNFidelity",
    "Problem",
    "Result",
    "SinglePixel",
    "Source",
    "SuperResolution",
    "__version__",
    "custom_problem",
    "define_task",
    "evaluate",
    "from_measurement",
    "load_array",
    "load_checkpoint",
    "load_experiment",
    "load_image",
    "load_sample",
    "read_image",
    "reconstruct",
    "restore",
    "sample_path",
    "simulate",
    "solve",
    "stream",
    "stream_problem",
    "sweep",
    "train",
]
