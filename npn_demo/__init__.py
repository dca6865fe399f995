"""Non-Linear Projections of the Null-Space: imaging solvers run with and without the prior.

The names in `__all__` are the public interface. Everything else may change.
"""

from .checkpoint import load_checkpoint
from .custom import NPNFidelity, custom_problem
from .errors import DivergenceError, InputError
from .experiment import Experiment
from .export.run_files import load_experiment
from .images.read import load_array, load_image, read_image
from .measured import from_measurement
from .problem import Problem, simulate
from .results import Frame, Result
from .running import reconstruct, solve, stream, stream_problem
from .samples import load_sample, sample_path
from .source import Source
from .sweeps import sweep
from .tasks import CT, MRI, Deblur, SinglePixel, SuperResolution
from .version import __version__

__all__ = [
    "CT",
    "MRI",
    "Deblur",
    "DivergenceError",
    "Experiment",
    "Frame",
    "InputError",
    "NPNFidelity",
    "Problem",
    "Result",
    "SinglePixel",
    "Source",
    "SuperResolution",
    "__version__",
    "custom_problem",
    "from_measurement",
    "load_array",
    "load_checkpoint",
    "load_experiment",
    "load_image",
    "load_sample",
    "read_image",
    "reconstruct",
    "sample_path",
    "simulate",
    "solve",
    "stream",
    "stream_problem",
    "sweep",
]
