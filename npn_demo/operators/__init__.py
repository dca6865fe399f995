"""H and S as DeepInverse `LinearPhysics`."""

from .base import LinearMap, Operator, Shape
from .convolution import Convolution, Decimation
from .fourier import MaskedFourier
from .matrix import Matrix
from .radon import Projections

__all__ = ["Convolution", "Decimation", "LinearMap", "MaskedFourier", "Matrix", "Operator", "Projections", "Shape"]
