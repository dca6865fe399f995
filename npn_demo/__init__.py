"""Non-Linear Projections of the Null-Space: imaging solvers run with and without the prior.

The names in `__all__` are the public interface. Everything else may change.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .core.errors import DivergenceError, InputError
from .version import __version__

_MODULES = {
    "checkpoints.checkpoint": ("load_checkpoint",),
    "io.read": ("load_array", "load_image", "read_image"),
    "io.samples": ("load_sample", "sample_path"),
    "operators": ("FanBeam",),
    "problems.custom": ("custom_problem",),
    "problems.experiment": ("Experiment",),
    "problems.fidelity": ("NPNFidelity",),
    "problems.problem": ("Problem",),
    "problems.posing": ("simulate",),
    "problems.source": ("Source", "from_measurement"),
    "restore": ("restore",),
    "solve": ("Frame", "Result", "reconstruct", "solve", "stream", "stream_problem"),
    "storage.run_files": ("load_experiment",),
    "studies.evaluation": ("evaluate",),
    "studies.sweeps": ("sweep",),
    "tasks": ("CT", "MRI", "Deblur", "Inpainting", "SinglePixel", "SuperResolution", "define_task"),
    "training": ("train",),
}
"""Where each public name is defined. It is imported late, so that `npn-demo --help` does not wait for PyTorch."""

if TYPE_CHECKING:
    from .checkpoints.checkpoint import load_checkpoint
    from .io.read import load_array, load_image, read_image
    from .io.samples import load_sample, sample_path
    from .operators import FanBeam
    from .problems.custom import custom_problem
    from .problems.experiment import Experiment
    from .problems.fidelity import NPNFidelity
    from .problems.posing import simulate
    from .problems.problem import Problem
    from .problems.source import Source, from_measurement
    from .restore import restore
    from .solve import Frame, Result, reconstruct, solve, stream, stream_problem
    from .storage.run_files import load_experiment
    from .studies.evaluation import evaluate
    from .studies.sweeps import sweep
    from .tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution, define_task
    from .training import train


class _Package(ModuleType):
    """Imports each public name on first use."""

    def __getattr__(self, name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return vars(self).setdefault(name, getattr(importlib.import_module(f".{module}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folders `solve` and `restore` must not hide the functions of the same names.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *__all__})


sys.modules[__name__].__class__ = _Package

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
