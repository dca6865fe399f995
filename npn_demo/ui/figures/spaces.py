"""Pictures of what an operator sees, in the task's own space, and of its values as an image."""

import scipy.fft
import torch
from torch import Tensor

from ...device import to_numpy, to_tensor
from ...operators import Convolution, Decimation, MaskedFourier, Matrix, Operator, Projections
from ...operators.fourier import centred_fft, logarithmic
from ...operators.radon import ANGLES


def reach(A: Operator) -> Tensor:
    """How strongly `A` measures each frequency or angle, (h, w) in [0, 1]."""
    if isinstance(A, MaskedFourier):
        return A.mask
    if isinstance(A, Projections):
        rows = torch.zeros(ANGLES, ANGLES, device=A.home)
        rows[A.angles.tolist()] = 1
        return rows
    if isinstance(A, Matrix):
        cosines = scipy.fft.dctn(to_numpy(A.matrix).reshape(-1, *A.shape), axes=(1, 2), norm="ortho")
        return to_tensor((cosines**2).sum(0) ** 0.5, A.home).clamp_max(1)
    blur = A.blur if isinstance(A, Decimation) else A
    assert isinstance(blur, Convolution)
    return torch.fft.fftshift(blur.full_transfer.abs()).clamp_max(1)


def seen_by(A: Operator, x: Tensor) -> Tensor:
    """The part of `x` (1, C, H, W) that `A` sees, (1, h, w) in about [0, 1]."""
    grey = x.mean(1, keepdim=True)
    if isinstance(A, Projections):
        sinogram = x.new_zeros(1, ANGLES, A.projector.detectors)
        sinogram[0, A.angles.tolist()] = A.A(grey)[0, 0]
        return sinogram / (0.5 * A.shape[0] ** 0.5)
    if isinstance(A, Matrix):
        magnitude = to_tensor(abs(scipy.fft.dctn(to_numpy(grey[0, 0]), norm="ortho")), x.device)
    else:
        magnitude = centred_fft(grey)[0, 0].abs()
    return logarithmic(magnitude * reach(A))[None]


def as_image(S: Operator, values: Tensor) -> Tensor:
    """Values of S as the image that they stand for, (C, H, W)."""
    return (values if isinstance(S, Convolution) else S.A_adjoint(S.weigh(values)))[0]
