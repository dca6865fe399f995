"""H and S as DeepInverse `LinearPhysics`. Each knows its own complement, subsets and singular values."""

from .base import Operator, Shape
from .coils import CoilFourier
from .convolution import Convolution, Decimation
from .fourier import MaskedFourier
from .general import LinearMap
from .geometry import FanBeam
from .matrix import Matrix
from .radon import Projections

__all__ = [
    "CoilFourier",
    "Convolution",
    "Decimation",
    "FanBeam",
    "LinearMap",
    "MaskedFourier",
    "Matrix",
    "Operator",
    "Projections",
    "Shape",
]
