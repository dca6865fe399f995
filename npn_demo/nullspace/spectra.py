"""The singular values of H and of [H; S]."""

import numpy as np
import torch

from ..device import to_numpy
from ..operators import Convolution, Decimation, MaskedFourier, Matrix, Operator, Projections
from ..operators.convolution import response_of

DENSE_SIZE = 32
"""CT's singular values come from a dense matrix, so they are for the same angles on an image of this size."""


def singular_values(H: Operator, S: Operator | None = None) -> np.ndarray:
    """All n of them, largest first, with zeros for the null space."""
    operators = [H] if S is None else [H, S]
    if isinstance(H, Decimation):
        squares = _decimated(H, S)
    elif isinstance(H, MaskedFourier | Convolution):
        squares = np.sum([_gains(A) for A in operators], axis=0)
    else:
        rows = np.concatenate([_dense(A) for A in operators]).astype(np.float64)
        squares = np.linalg.eigvalsh(rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows)
        squares = np.pad(squares, (0, rows.shape[1] - len(squares)))
    return np.sqrt(np.sort(squares.ravel().clip(0))[::-1])


def _gains(A: Operator) -> np.ndarray:
    if isinstance(A, MaskedFourier):
        return np.fft.ifftshift(A.samples).astype(float)
    assert isinstance(A, Convolution)
    return np.abs(A.response) ** 2


def _decimated(H: Decimation, S: Operator | None) -> np.ndarray:
    """One small block for each set of aliased frequencies, on the next grid that the factor divides."""
    f, (height, width) = H.factor, H.small
    grid = (height * f, width * f)

    def blocks(values: np.ndarray) -> np.ndarray:
        return values.reshape(f, height, f, width).transpose(1, 3, 0, 2).reshape(-1, f * f)

    blur = blocks(np.abs(response_of(H.kernel, grid))) / f
    gram = blur[:, :, None] * blur[:, None, :]
    if S is not None:
        nearest = [
            np.rint(np.arange(new) * old / new).astype(int) % old for new, old in zip(grid, H.shape, strict=True)
        ]
        gram += blocks(_gains(S)[np.ix_(*nearest)])[:, :, None] * np.eye(f * f)
    return np.sort(np.linalg.eigvalsh(gram).ravel())[-H.shape[0] * H.shape[1] :]


def _dense(A: Operator) -> np.ndarray:
    if isinstance(A, Matrix):
        return to_numpy(A.matrix)
    assert isinstance(A, Projections)
    pixels = torch.eye(DENSE_SIZE**2, device=A.home).reshape(-1, 1, DENSE_SIZE, DENSE_SIZE)
    small = Projections(A.angles, DENSE_SIZE, A.home)
    return to_numpy(torch.cat([small.A(part) for part in pixels.split(128)]).flatten(1).T)
