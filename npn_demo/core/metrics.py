"""PSNR and SSIM of images clipped to [0, 1], with peak 1, for each image of a batch (K, C, H, W)."""

import torch
from torch import Tensor

_WINDOW = 7


def psnr(x: Tensor, truth: Tensor) -> Tensor:
    """The PSNR of each image in dB, capped at 120."""
    return -10 * (x.clamp(0, 1) - truth).square().mean((1, 2, 3)).clamp_min(1e-12).log10()


def _window_sums(x: Tensor) -> Tensor:
    """The sum over each 7×7 window, by four additions an axis. An axis shorter than a window is averaged."""
    for axis in (-2, -1):
        length = x.shape[axis] - _WINDOW + 1
        if length < 1:
            x = x.mean(axis, keepdim=True) * _WINDOW
            continue
        twos = x.narrow(axis, 0, length + 4) + x.narrow(axis, 1, length + 4)
        sevens = twos.narrow(axis, 0, length) + twos.narrow(axis, 2, length)
        x = sevens.add_(twos.narrow(axis, 4, length)).add_(x.narrow(axis, 6, length))
    return x


class SSIM:
    """SSIM against one truth, whose terms are computed once. It matches scikit-image's default 7×7 windows."""

    def __init__(self, truth: Tensor) -> None:
        n = _WINDOW**2
        self.truth, self.sum = truth, _window_sums(truth)
        self.c1, self.c2 = (0.01 * n) ** 2, 0.03**2 * n * (n - 1)
        self.brightness = self.sum**2 + self.c1
        self.contrast = n * _window_sums(truth**2) - self.sum**2 + self.c2

    def __call__(self, x: Tensor) -> Tensor:
        n, x = _WINDOW**2, x.clamp(0, 1)
        total, squares, products = _window_sums(torch.stack([x, x * x, x * self.truth]))
        own, cross = total * total, total * self.sum
        above = products.mul_(n).sub_(cross).add_(self.c2 / 2).mul_(cross.add_(self.c1 / 2))
        below = squares.mul_(n).sub_(own).add_(self.contrast).mul_(own.add_(self.brightness))
        return 4 * above.div_(below).mean((1, 2, 3))


def ssim(x: Tensor, truth: Tensor) -> Tensor:
    return SSIM(truth)(x)
