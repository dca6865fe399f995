"""Winograd's F(4×4, 3×3) convolution (Lavin and Gray, 2016), for float32 inference on a processor.

Each 6×6 patch d gives 4×4 outputs as Aᵀ[(G g Gᵀ) ⊙ (Bᵀ d B)]A, with a quarter of a direct convolution's products.
Summed over the channels, those are 36 matrix products. Bᵀ and Aᵀ act along one axis at a time, as sparse matrices that
also cut out the patches and pad the image. `embedding_bag` applies such a matrix in one pass.
"""

import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_numpy

_BT = np.array([
    [4, 0, -5, 0, 1, 0],
    [0, -4, -4, 1, 1, 0],
    [0, 4, -4, -1, 1, 0],
    [0, -2, -1, 2, 1, 0],
    [0, 2, -1, -2, 1, 0],
    [0, 4, 0, -5, 0, 1],
])  # fmt: skip
_G = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_AT = np.array([[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]])

_BAND_VALUES = 2**17
"""About how many values are transformed at once, to stay in the cache. The quickest power of two on an EPYC."""
_FEWEST_CHANNELS = 48
"""With 32, the transforms were measured to cost about as much as the products that they save."""
_FEWEST_PIXELS = 16 * 16
"""Below this, a direct convolution was measured to be quicker: it reads a quarter as many weights."""


class _Sparse(NamedTuple):
    """A sparse matrix, by rows."""

    columns: Tensor
    starts: Tensor
    values: Tensor

    @classmethod
    def of(cls, columns: np.ndarray, values: np.ndarray) -> "_Sparse":
        """From the columns and values, (…, 6), of each row. Zeros are left out."""
        kept = values != 0
        parts = columns[kept], np.r_[0, kept.sum(-1).cumsum()], values[kept]
        return cls(*map(torch.from_numpy, map(np.ndarray.astype, parts, (np.int32, np.int32, np.float32))))

    def times(self, x: Tensor, width: int) -> Tensor:
        """The product with `x`, read as a matrix of this `width`."""
        return torch.embedding_bag(x.view(-1, width), self.columns, self.starts, False, 0, False, self.values, True)[0]


@functools.lru_cache(maxsize=1024)
def _transforms(length: int, patches: range) -> tuple[_Sparse, _Sparse]:
    """Bᵀ and Aᵀ along one axis, for lines of `length` pixels that lie end to end. `patches` counts across the lines.

    Bᵀ takes all the pixels to (6, patches). Aᵀ takes that to the pixels of these patches.
    """
    line, patch = np.divmod(np.array(patches)[:, None], -(-length // 4))
    read = 4 * patch + np.arange(-1, 5)
    weights = _BT[:, None] * ((read >= 0) & (read < length))
    written, offset = np.nonzero(4 * patch + np.arange(4) < length)
    return (
        _Sparse.of(np.broadcast_to(line * length + read, weights.shape), weights),
        _Sparse.of(written[:, None] + len(patches) * np.arange(6), _AT[offset]),
    )


def suits(x: Tensor) -> bool:
    """Whether features (B, C, H, W) go through `Convolution`. A GPU's and bfloat16's own kernels are far quicker."""
    is_large = x.shape[1] >= _FEWEST_CHANNELS and x.shape[2] * x.shape[3] >= _FEWEST_PIXELS
    return is_large and x.is_cpu and x.dtype == torch.float32 and not torch.is_grad_enabled()


class Convolution:
    """A 3×3 convolution with zeros beyond the edges. It keeps G g Gᵀ for as long as the weights stay the same."""

    def __init__(self) -> None:
        self._known: tuple[np.ndarray, Tensor] | None = None

    def _matrices(self, weight: Tensor) -> Tensor:
        # The values are compared, since a change through `.data` leaves no other trace.
        if (known := self._known) is None or not np.array_equal(known[0], to_numpy(weight)):
            G = torch.from_numpy(_G)
            matrices = torch.einsum("ai,kcij,bj->back", G, weight.double(), G).float().flatten(0, 1).contiguous()
            known = self._known = to_numpy(weight.clone()), matrices
        return known[1]

    def __call__(self, x: Tensor, weight: Tensor, plus: Tensor | None = None) -> Tensor:
        """`plus` + weight ∗ x, or else ReLU(weight ∗ x), for contiguous x (B, H, W, C) and a weight (C, C, 3, 3)."""
        count, height, width, channels = x.shape
        row, strips, across = width * channels, count * -(-height // 4), -(-width // 4)
        step = -(-strips // -(-x.numel() // _BAND_VALUES))
        matrices, result, done = self._matrices(weight), x.new_empty(count * height, row), 0
        for first in range(0, strips, step):
            band = range(first, min(first + step, strips))
            into_rows, from_rows = _transforms(height, band)
            into_columns, from_columns = _transforms(width, range(6 * len(band) * across))
            patches = into_columns.times(into_rows.times(x, row), channels).view(36, -1, channels)
            rows = from_rows.times(from_columns.times(torch.bmm(patches, matrices), channels), row)
            here = slice(done, done := done + rows.shape[0])
            if plus is None:
                torch.clamp_min(rows, 0, out=result[here])
            else:
                torch.add(rows, plus.view(-1, row)[here], out=result[here])
        return result.view(x.shape)
