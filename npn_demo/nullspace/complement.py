"""`complement`: S measures all that H leaves out."""

from functools import singledispatch

import numpy as np

from ..operators import Convolution, Decimation, MaskedFourier, Matrix, Operator, Projections
from ..operators.radon import ANGLES


@singledispatch
def complement(H: Operator) -> Operator:
    raise NotImplementedError(f"No complement is registered for {type(H).__name__}")


@complement.register
def _(H: MaskedFourier) -> Operator:
    return MaskedFourier(~H.samples, H.home)


@complement.register
def _(H: Convolution) -> Operator:
    """The filter δ − h. It is only near the null space."""
    return Convolution(1 - H.response, H.home)


@complement.register
def _(H: Decimation) -> Operator:
    return complement(H.blur)


@complement.register
def _(H: Projections) -> Operator:
    """The missing angles. They too are only near the null space."""
    return Projections(np.setdiff1d(np.arange(ANGLES), H.angles), H.shape[0], H.home)


@complement.register
def _(H: Matrix) -> Operator:
    return Matrix(H.null_basis, H.shape, orthonormal_to=H)
