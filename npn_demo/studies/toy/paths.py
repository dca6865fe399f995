"""The app's own PnP-FISTA on the toy, as if a point of ℝ³ were an image of three pixels."""

import numpy as np

from ...core.device import get_device, to_numpy, to_tensor
from ...operators import Matrix
from ...solvers.base import Setup
from ...solvers.data_term import DataTerm
from ...solvers.pnp_fista import pnp_fista
from .networks import Trained

_SHRINK = 0.004
"""The toy's denoiser pulls a little towards the origin: a prior that knows nothing of the surface."""


def solver_paths(trained: Trained, truth: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The baseline's and NPN's iterates from the origin, each (steps, 3), and G(y) from the first seed."""
    device = get_device()
    H, S = trained.world.matrices()
    y = H @ truth
    s_estimate = trained.G(y[None])[0, 0]
    first, second = (Matrix(to_tensor(matrix, device), (1, 3)) for matrix in (H, S))
    data = DataTerm(first, second, to_tensor([[y]], device), to_tensor([[s_estimate]], device), [0, gamma])
    setup = Setup(60, {"strength": data.A.gamma}, lambda x, _: (1 - _SHRINK) * x, step=0.25)
    baseline, npn = np.stack([np.zeros((2, 3)), *(to_numpy(x).reshape(2, 3) for x in pnp_fista(data, setup))], axis=1)
    return baseline, npn, float(s_estimate[0])
