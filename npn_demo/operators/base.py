"""`Operator`: what the solvers need from H and S beyond DeepInverse's `LinearPhysics`."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..core.device import normal_like, release_freed_memory, to_numpy, to_tensor
from ..core.errors import InputError
from ..core.notes import Note
from .linalg import LANCZOS_STEPS, LinearMap, conjugate_gradients, dot, estimated_singular_values, largest_eigenvalue

Shape = tuple[int, int]

NEAR_NULL = 0.1
"""A direction counts as unmeasured if H passes less than this share of its greatest gain. A convention, set by hand."""
_LARGEST_AT_ONCE = 2**23
"""Values in a batch, 32 MB in float32. Chosen by hand so that only photos of megapixels are split."""
NOISE_FLOOR = 0.002
"""Linear estimates assume at least this much noise, so that they never divide by almost nothing. Set by hand."""
_PHOTO_POWER = 0.008
"""The variance of a photo's gradient, were it Gaussian: its spectrum is about this over ω²."""
_LEAST_WEIGHT = 0.008
"""Below this, the Tikhonov inverse's 30 conjugate gradients would leave holes unfilled."""
_COLOUR_WEIGHT = 8
"""Differences between a photo's colours vary about this many times less than its brightness, in energy."""


class HoldOut(NamedTuple):
    """An operator with a few of its measurements held out, for validation."""

    H: "Operator"
    restrict: LinearMap
    """From the whole operator's values to those of `H`."""
    hold_out_bias: float = 0.0
    """The share by which a network can predict the held-out values better, and yet make no better image."""


class Fused(NamedTuple):
    """Products with H and S together, which may share a transform or a pass of the projector."""

    apply: Callable[[Tensor], tuple[Tensor, Tensor]]
    """x ↦ (Hx, Sx), or any two tensors that have the same norms for each image."""
    normal: Callable[[Tensor], LinearMap]
    """γ ↦ the map HᵀWH + γSᵀWS."""


class Operator(LinearPhysics):
    """A real-linear map on images (B, C, H, W) that never changes once built.

    A new one needs only `A` and `A_adjoint`. Every other method has a default that works from those two. Override it
    where the operator's structure gives an exact or a quicker answer.

    Residuals are measured as ⟨r, W r⟩. W is the identity, unless the operator needs a preconditioner.

    Args:
        shape: The image's height and width.
        rows: How many real numbers it measures in one colour channel: the paper's m for an H, or p for an S.
        spectrum: The eigenvalues of AᵀWA on the `rfft2` grid, if the Fourier transform makes it diagonal.
    """

    spectrum: Tensor | None
    is_complex: bool = False
    """Whether its images' channels are real and imaginary parts, in pairs."""
    scale: float = 1.0
    """The standard deviation, in the units of its values, of noise of level 1."""
    warnings: tuple[Note, ...] = ()
    """What the checks of a user's operator found."""

    # Counts of conjugate gradients, where there is no closed form
    least_squares_iterations: ClassVar[int] = 50
    """For `least_squares`. Stop early if the smallest singular values hold little but noise."""
    inner_iterations: int = 3
    """For each data step of a deep network."""
    admm_iterations: int = 2
    """For each data step of ADMM, whose warm start is far closer."""

    # Captions on the page
    singular_note: ClassVar[str] = f"Estimated from {LANCZOS_STEPS} products with the operator, so in steps."
    """How `singular_values` is approximate."""
    reach_title: ClassVar[str] = ""
    """The space in which `reach` is drawn, if that is not the task's `space`."""

    def __init__(self, shape: Shape, rows: int, device: torch.device, spectrum: Tensor | None = None) -> None:
        super().__init__(img_size=(1, *shape), device=device)
        self.shape, self.rows = shape, rows
        self.register_buffer("spectrum", spectrum)

    @property
    def device(self) -> torch.device:
        return next(self.buffers()).device

    def probe(self) -> Tensor:
        """A fixed random image (1, C, H, W), to start eigenvalue estimates from."""
        return to_tensor(np.random.default_rng(0).standard_normal((1, *self.img_size)), self.device)

    # Products

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError

    def weigh(self, residual: Tensor) -> Tensor:
        """W r."""
        return residual

    def measured(self, values: Tensor) -> Tensor:
        """`values` with zeros wherever this operator takes no sample."""
        return values

    def normal(self, x: Tensor) -> Tensor:
        """AᵀWA x."""
        if self.spectrum is not None:
            return filter_image(x, self.spectrum)
        return self.A_adjoint(self.weigh(self.A(x)))

    @cached_property
    def normal_norm(self) -> Tensor:
        """‖AᵀWA‖, or a close upper bound."""
        if self.spectrum is not None:
            return self.spectrum.max()
        return largest_eigenvalue(self.normal, self.probe())

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        """The resolvent (AᵀWA + ρI)⁻¹b, or None if it has no closed form."""
        return None if self.spectrum is None else filter_image(b, 1 / (self.spectrum + rho))

    def linear_estimate(self, y: Tensor, noise: float | Tensor) -> Tensor:
        """The image from which the networks and the solvers start, unless the task has an `inverse` of its own."""
        return tikhonov_inverse(self, noise)(y)

    def from_user(self, image: Tensor) -> Tensor:
        """A user's image as the x that this operator takes."""
        return image.float()

    def to_user(self, x: Tensor) -> Tensor:
        """The inverse of `from_user`."""
        return x

    # The null space

    def complement(self) -> "Operator":
        """An S that measures all that this H leaves out."""
        return Remainder(self)

    @property
    def room(self) -> int:
        """The nullity: the most rows that an S in the null space can have."""
        return max(0, math.prod(self.shape) - self.rows)

    def null_part(self, x: Tensor) -> Tensor:
        """The projection of `x` on the null space, which takes in all directions with a gain below `NEAR_NULL`."""
        if self.rows == 0:
            return x
        floor = NEAR_NULL**2 * self.normal_norm
        if self.spectrum is not None:
            return filter_image(x, self.spectrum <= floor)
        return x - conjugate_gradients(lambda v: self.normal(v) + floor * v, self.normal(x), torch.zeros_like(x), 12)

    def by_distance(self, rows: int, nearest: bool) -> "Operator":
        """An S of about `rows` rows: the unmeasured samples nearest to the measured ones, or farthest from them."""
        raise InputError("This kind of measurement has no adjacent or disjoint design.")

    def thinned(self, rng: np.random.Generator) -> HoldOut | None:
        """A hold-out split that hides about a twentieth of the measurements, or None if there is no useful one."""
        return None

    # Shortcuts for [H; √γ S]. They apply where this H made the S. A tensor `gamma` is (K, 1, 1, 1).

    def fused(self, S: "Operator") -> Fused:
        return Fused(
            lambda x: (self.A(x), S.A(x)), lambda gamma: lambda x: torch.addcmul(self.normal(x), gamma, S.normal(x))
        )

    def norm_with(self, S: "Operator", gamma: float) -> Tensor | None:
        """‖HᵀWH + γSᵀWS‖, or None if it must be estimated."""
        return None

    def solve_with(self, S: "Operator", gamma: Tensor, b: Tensor, rho: Tensor) -> Tensor | None:
        """(HᵀWH + γSᵀWS + ρI)⁻¹b, or None if it has no closed form."""
        return None

    # Pictures

    def visible(self, x: Tensor) -> Tensor:
        """Images as they are displayed: real, with one channel or three."""
        return x

    def as_image(self, values: Tensor) -> Tensor:
        """This operator's values, brought back to the image's grid."""
        return self.A_adjoint(self.weigh(values))

    def singular_values(self, S: Any = None) -> np.ndarray:
        """All n singular values of this H, or of [H; S], largest first, with zeros for the null space."""
        normal = self.normal if S is None else self.fused(S).normal(self.probe().new_ones(()))
        return estimated_singular_values(normal, self.probe())

    def reach(self) -> Tensor:
        """The gain at each frequency, angle or pixel, (h, w) in [0, 1].

        By default it is the root of the diagonal of AᵀWA on centred k-space, from one image with a flat spectrum.
        """
        spectrum = torch.fft.fft2(self.probe()).sgn()
        answer = torch.fft.fft2(self.normal(torch.fft.ifft2(spectrum).real))
        diagonal = gaussian_filter(to_numpy((answer * spectrum.conj()).real.mean((0, 1))), 1, mode="wrap")
        return to_tensor(np.fft.fftshift(diagonal.clip(0, 1)) ** 0.5, self.device)


def weighted_energy(A: Operator, values: Tensor) -> Tensor:
    """⟨v, W v⟩ for each item of a batch of A's values, (K,), in the units of the values themselves."""
    return dot(values, A.weigh(values) * A.scale * A.scale).flatten()


def white_noise(A: Operator, values: Tensor, rng: np.random.Generator) -> Tensor:
    """Gaussian noise of level 1, shaped like `values`, on the samples that A takes."""
    return A.scale * A.measured(normal_like(values, rng))


def missing_share(H: Operator) -> float:
    """The share of a complete measurement that H leaves out. A full sinogram has more values than pixels."""
    pixels = math.prod(H.shape)
    return H.room / (pixels if H.rows == pixels else max(pixels, H.rows + H.room))


class Derived(Operator):
    """A base for operators that are made from H and take the same images."""

    def __init__(self, H: Operator, rows: int) -> None:
        super().__init__(H.shape, rows, H.device)
        self.H, self.img_size, self.is_complex = H, H.img_size, H.is_complex

    def visible(self, x: Tensor) -> Tensor:
        return self.H.visible(x)


class Remainder(Derived):
    """S = I − HᵀH for H scaled to norm 1: the paper's δ − h, for any H. It is only near the null space."""

    def __init__(self, H: Operator) -> None:
        super().__init__(H, math.prod(H.shape))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x - self.H.normal(x) / self._squared_norm

    @cached_property
    def _squared_norm(self) -> Tensor:
        return largest_eigenvalue(self.H.normal, self.probe(), margin=1)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.A(y)

    def as_image(self, values: Tensor) -> Tensor:
        return values


def laplacian(x: Tensor) -> Tensor:
    """∇ᵀ∇x, for differences between neighbouring pixels that do not wrap around."""
    padded = torch.nn.functional.pad(x, (1, 1, 1, 1), mode="replicate")
    return 4 * x - padded[..., :-2, 1:-1] - padded[..., 2:, 1:-1] - padded[..., 1:-1, :-2] - padded[..., 1:-1, 2:]


def is_large(x: Tensor) -> bool:
    """Whether `x` is so large that it should be processed in parts, to save memory."""
    return x.numel() > _LARGEST_AT_ONCE


def filter_image(x: Tensor, response: Tensor) -> Tensor:
    """Circular convolution, given the filter's response on the `rfft2` grid."""
    if not is_large(x) or x.ndim == 2:
        return torch.fft.irfft2(torch.fft.rfft2(x) * response, s=x.shape[-2:])
    # A transform holds three copies of its input, so a large batch goes one plane at a time.
    planes = torch.broadcast_shapes(x.shape[:-2], response.shape[:-2])
    x, response = x.expand(*planes, -1, -1), response.expand(*planes, -1, -1)
    filtered = x.new_empty(x.shape)
    for index in np.ndindex(*planes):
        filtered[index] = filter_image(x[index], response[index])
    release_freed_memory()
    return filtered


def photo_power(frequency_squared: np.ndarray) -> np.ndarray:
    """The variance of an orthonormal Fourier or cosine coefficient, for ω² in (radians a pixel)²."""
    return _PHOTO_POWER / (frequency_squared + 1e-4)


def photo_spectrum(shape: Shape) -> np.ndarray:
    """`photo_power` on the full FFT grid."""
    rows, columns = (2 * np.pi * np.fft.fftfreq(side) for side in shape)
    return photo_power(rows[:, None] ** 2 + columns[None, :] ** 2)


def tikhonov_inverse(H: Operator, noise: float | Tensor) -> LinearMap:
    """y ↦ argmin ‖Hx − y‖² + λ‖∇x‖², for an H of about norm 1. λ follows the noise, as in a Wiener filter."""
    weight = _LEAST_WEIGHT + noise**2 / _PHOTO_POWER

    def matrix(x: Tensor) -> Tensor:
        rough = laplacian(x)
        if x.shape[1] == 3:
            rough = rough.lerp(rough.mean(1, keepdim=True), 1 - _COLOUR_WEIGHT)
        return H.normal(x) + weight * rough

    def inverse(y: Tensor) -> Tensor:
        b = H.A_adjoint(H.weigh(y))
        # The flat image that fits best is a start that leaves no hole black. An H that is blind to it gets mid-grey.
        flat = torch.ones_like(b)
        pull = 1e-6 * flat[0].numel()
        level = (dot(b, flat) + 0.5 * pull) / (dot(flat, H.normal(flat)) + pull)
        return conjugate_gradients(matrix, b, level * flat, 30)

    return inverse
