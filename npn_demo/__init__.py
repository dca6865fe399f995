"""Non-Linear Projections of the Null-Space: imaging solvers run with and without the prior.

The names in `__all__` are the public interface. Everything else may change.
"""

from .core.errors import DivergenceError, InputError
from .export.run_files import load_experiment
from .images.read import load_array, load_image, read_image
from .images.samples import load_sample, sample_path
from .operators import FanBeam
from .problems.custom import NPNFidelity, custom_problem
from .problems.experiment import Experiment
from .problems.measured import from_measurement
from .problems.problem import Problem, simulate
from .problems.source import Source
from .runs.results import Frame, Result
from .runs.running import reconstruct, solve, stream, stream_problem
from .studies.sweeps import sweep
from .tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution
from .version import __version__
from .weights.checkpoint import load_checkpoint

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
