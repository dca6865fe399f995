"""What the solvers need from H and S beyond DeepInverse's `LinearPhysics`."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import torch
from deepinv.physics import GaussianNoise, LinearPhysics
from torch import Tensor

from ..core.device import normal_like, release_freed_memory, to_tensor
from ..core.errors import InputError
from .general import NEAR_NULL, LinearMap, descending_roots, estimated_reach, estimated_singular_values, lowest_modes
from .krylov import conjugate_gradients, dot, largest_eigenvalue

Shape = tuple[int, int]

_LARGEST_AT_ONCE = 2**23


class HoldOut(NamedTuple):
    """An operator with a few of its measurements hidden."""

    H: "Operator"
    restrict: LinearMap
    """From the whole operator's values to those of `H`."""
    hold_out_bias: float = 0.0
    """The share by which a network can predict the hidden values better, and yet make no better image."""


class Statistics(Protocol):
    """Where a family of images keeps its energy."""

    def power(self, shape: Shape) -> np.ndarray:
        """The logarithm of the mean power at each frequency of centred k-space."""

    def moments(self, size: int) -> np.ndarray:
        """The second moments of the cosine coefficients, n×n."""


class Operator(LinearPhysics):
    """A real-linear map on images (B, C, H, W) that never changes once built.

    A new one needs only `A` and `A_adjoint`. All else has a default that works from those, and is there to be
    overridden where the operator's structure gives something exact or quicker.

    Residuals are measured as ⟨r, W r⟩. W is the identity, unless the operator needs a preconditioner.
    """

    spectrum: Tensor | None
    """The eigenvalues of AᵀWA on the `rfft2` grid, when the Fourier transform makes it diagonal."""
    is_complex: bool = False
    """Whether its images' channels are real and imaginary parts, in pairs."""
    least_squares_iterations: ClassVar[int] = 50
    """Few, where the smallest singular values hold little but noise."""
    singular_note: ClassVar[str] = "Estimated from 48 products with the operator, so in steps."
    """How `singular_values` departs from the operator itself."""
    reach_title: ClassVar[str] = ""
    inner_iterations: int = 3
    """Conjugate gradients for each data step of a deep f, where there is no `shifted_inverse`."""
    admm_iterations: int = 2
    """The same for ADMM, which has a far better guess."""
    scale: float = 1.0
    """What noise of level 1 is in the units of its values."""
    warnings: tuple[str, ...] = ()
    """What checking a user's operator showed."""

    def __init__(self, shape: Shape, rows: int, device: torch.device, spectrum: Tensor | None = None) -> None:
        super().__init__(img_size=(1, *shape), device=device)
        self.shape = shape
        self.rows = rows  # real numbers measured in one colour channel: the paper's m, or p
        self.register_buffer("spectrum", spectrum)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError

    def weigh(self, residual: Tensor) -> Tensor:
        """W r."""
        return residual

    def energy(self, values: Tensor) -> Tensor:
        """⟨r, W r⟩ for each item of a batch, (K,), in the units of the values themselves."""
        return dot(values, self.weigh(values) * self.scale * self.scale).flatten()

    def measured(self, values: Tensor) -> Tensor:
        """`values` with zeros wherever this operator takes no sample."""
        return values

    def noise_like(self, values: Tensor, rng: np.random.Generator) -> Tensor:
        """White noise of level 1 on what it measures."""
        return self.scale * self.measured(normal_like(values, rng))

    def normal(self, x: Tensor) -> Tensor:
        """AᵀWA x."""
        if self.spectrum is not None:
            return filter_image(x, self.spectrum)
        return self.A_adjoint(self.weigh(self.A(x)))

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        """(AᵀWA + ρI)⁻¹b, if it has a closed form."""
        return None if self.spectrum is None else filter_image(b, 1 / (self.spectrum + rho))

    @property
    def device(self) -> torch.device:
        """The device of this operator's tensors."""
        return next(self.buffers()).device

    def probe(self) -> Tensor:
        """A fixed random image, to start eigenvalue estimates from."""
        return to_tensor(np.random.default_rng(0).standard_normal((1, *self.img_size)), self.device)

    @cached_property
    def normal_norm(self) -> Tensor:
        """‖AᵀWA‖, or a close upper bound."""
        if self.spectrum is not None:
            return self.spectrum.max()
        return largest_eigenvalue(self.normal, self.probe())

    # The null space

    def complement(self) -> "Operator":
        """An S that measures all that this H leaves out."""
        return Remainder(self)

    @property
    def room(self) -> int:
        """The most rows that a subset of the null space can have."""
        return max(0, math.prod(self.shape) - self.rows)

    @property
    def missing_share(self) -> float:
        """How much of a complete measurement it leaves out. A full sinogram has more values than its image pixels."""
        pixels = math.prod(self.shape)
        return self.room / (pixels if self.rows == pixels else max(pixels, self.rows + self.room))

    @property
    def unseen_directions(self) -> list[tuple[float, float]]:
        """Where it measures no line or edge at all: from and to, in degrees anticlockwise from the vertical."""
        return []

    def null_part(self, x: Tensor) -> Tensor:
        """What this does not see of `x`: the part in its null space, or on which its gain is below `NEAR_NULL`."""
        if self.rows == 0:
            return x
        floor = NEAR_NULL**2 * self.normal_norm
        if self.spectrum is not None:
            return filter_image(x, self.spectrum <= floor)
        return x - conjugate_gradients(lambda v: self.normal(v) + floor * v, self.normal(x), torch.zeros_like(x), 12)

    def singular_values(self, S: Any = None) -> np.ndarray:
        """All n of this H, or of [H; S], largest first, with zeros for the null space."""
        normal = self.normal if S is None else self.normal_with(S, self.probe().new_ones(()))
        return estimated_singular_values(normal, self.probe())

    # Subsets of the null space, each with about `rows` rows, and of the measurements

    def by_distance(self, rows: int, nearest: bool) -> "Operator":
        """What lies nearest to the measured, or farthest from it."""
        raise self._lacks("adjacent or disjoint design")

    def smoothest(self, rows: int) -> "Operator":
        """The lowest modes of the grid's Laplacian."""
        return Rows(self, lowest_modes(self, laplacian, rows))

    def most_energetic(self, rows: int, statistics: Statistics) -> "Operator":
        """Where images have most energy. Most of a colour image's lies in its brightness."""
        power = np.fft.ifftshift(np.exp(statistics.power(self.shape)))[:, : self.shape[1] // 2 + 1]
        response = to_tensor(-power, self.device)

        def cost(x: Tensor) -> Tensor:
            return filter_image(x.lerp(x.mean(1, keepdim=True), 0.9) if x.shape[1] == 3 else x, response)

        return Rows(self, lowest_modes(self, cost, rows))

    def random_subspace(self, rows: int, seed: int) -> "Operator":
        raise self._lacks("QR design")

    def thinned(self, rng: np.random.Generator) -> HoldOut | None:
        """This operator less about a twentieth of its measurements; None if no network could work on what is left."""
        return None

    def _lacks(self, what: str) -> InputError:
        return InputError(f"This kind of measurement has no {what}.")

    # Shortcuts for A = [H; √γ S], where S is of this H's own making. `gamma` is (K, 1, 1, 1).

    def apply_with(self, S: "Operator", x: Tensor) -> tuple[Tensor, Tensor]:
        """Hx and Sx, or any two tensors with their norms for each image."""
        return self.A(x), S.A(x)

    def normal_with(self, S: "Operator", gamma: Tensor) -> LinearMap:
        """x ↦ (HᵀWH + γSᵀWS)x."""
        return lambda x: torch.addcmul(self.normal(x), gamma, S.normal(x))

    def norm_with(self, S: "Operator", gamma: float) -> Tensor | None:
        """‖HᵀWH + γSᵀWS‖, if it is known with no iteration."""
        return None

    def solve_with(self, S: "Operator", gamma: Tensor, b: Tensor, rho: Tensor) -> Tensor | None:
        """(HᵀWH + γSᵀWS + ρI)⁻¹b, if it has a closed form."""
        return None

    def upright(self) -> tuple[LinearMap, LinearMap] | None:
        """A turn of the image that shows a network this H from the side that it knows best, and the turn back."""
        return None

    # Pictures

    def visible(self, x: Tensor) -> Tensor:
        """Images as a viewer sees them: real, with one channel or three."""
        return x

    def reach(self) -> Tensor:
        """How strongly this measures each frequency, angle or pixel, (h, w) in [0, 1]."""
        return estimated_reach(self)

    def picture(self, values: Tensor) -> Tensor:
        """Its values as pictures (B, C, h, w): as they lie, if that is in planes, or else brought back to the image."""
        if values.ndim == 5 and values.shape[-1] == 2:
            values = torch.log1p(100 * values.norm(dim=-1) / self.scale)
        if values.ndim != 4 or min(values.shape[-2:]) < 8:
            values = self.visible(self.as_image(values))
        values = values if values.shape[1] in (1, 3) else values.mean(1, keepdim=True)
        low, high = values.min().clamp_max(0), values.max()
        return (values - low) / (high - low).clamp_min(1e-30)

    def as_image(self, values: Tensor) -> Tensor:
        """This operator's values as the images that they stand for."""
        return self.A_adjoint(self.weigh(values))

    def row_images(self, count: int) -> list[Tensor]:
        """Its first rows as images (1, H, W), if they are worth looking at."""
        return []

    # Other people's code

    def from_user(self, image: Tensor) -> Tensor:
        """An image as its user holds it, as this operator takes it."""
        return image.float()

    def ask(self, model: Callable[..., Any], y: Tensor, noise: float, channels: int, unit_norm: bool) -> Tensor:
        """`model(y, physics)`, as DeepInverse calls a `Reconstructor`. The model may change this physics."""
        gain = largest_eigenvalue(self.A_adjoint_A, self.probe(), margin=1).item() ** -0.5 if unit_norm else 1.0
        physics = LinearPhysics(
            lambda x, **_: gain * self.A(x),
            lambda y, **_: gain * self.A_adjoint(y),
            (channels, *self.shape),
            GaussianNoise(gain * self.scale * noise),
        )
        return an_image(model(gain * y, physics), (len(y), channels, *self.shape)).real.float()


def an_image(answer: Any, shape: tuple[int, ...]) -> Tensor:
    if not isinstance(answer, Tensor) or answer.shape != shape:
        found = f"shape {tuple(answer.shape)}" if isinstance(answer, Tensor) else type(answer).__name__
        raise InputError(f"The network given as weights must return an image of shape {shape}, not {found}.")
    return answer


class _Beside(Operator):
    """An S on the same images as H."""

    def __init__(self, H: Operator, rows: int) -> None:
        super().__init__(H.shape, rows, H.device)
        self.H, self.img_size, self.is_complex = H, H.img_size, H.is_complex

    def visible(self, x: Tensor) -> Tensor:
        return self.H.visible(x)


class Remainder(_Beside):
    """S = I − HᵀH for H scaled to norm 1: the paper's δ − h, for any H. It is only near the null space."""

    def __init__(self, H: Operator) -> None:
        super().__init__(H, math.prod(H.shape))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x - self.H.normal(x) / self._top

    @cached_property
    def _top(self) -> Tensor:
        return largest_eigenvalue(self.H.normal, self.probe(), margin=1)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.A(y)

    def as_image(self, values: Tensor) -> Tensor:
        return values


class Rows(_Beside):
    """(B, C, H, W) → (B, 1, p), for orthonormal rows that span all the channels."""

    matrix: Tensor

    def __init__(self, H: Operator, matrix: Tensor) -> None:
        super().__init__(H, math.ceil(len(matrix) / H.img_size[0]))
        self.register_buffer("matrix", matrix)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x.flatten(1)[:, None] @ self.matrix.T

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return (y @ self.matrix).view(len(y), *self.img_size)


def laplacian(x: Tensor) -> Tensor:
    """∇ᵀ∇x, for differences between neighbouring pixels that do not wrap around."""
    padded = torch.nn.functional.pad(x, (1, 1, 1, 1), mode="replicate")
    return 4 * x - padded[..., :-2, 1:-1] - padded[..., 2:, 1:-1] - padded[..., 1:-1, :-2] - padded[..., 1:-1, 2:]


def dense_singular_values(*blocks: np.ndarray) -> np.ndarray:
    """Those of the matrices' rows together, one for each column."""
    rows = np.concatenate(blocks).astype(np.float64)
    squares = np.linalg.eigvalsh(rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows)
    return descending_roots(np.pad(squares, (0, rows.shape[1] - len(squares))))


def is_large(x: Tensor) -> bool:
    """Whether copies of `x` cost so much memory that time is worth spending to avoid them."""
    return x.numel() > _LARGEST_AT_ONCE


def filter_image(x: Tensor, response: Tensor) -> Tensor:
    """Circular convolution, given the filter's response on the `rfft2` grid."""
    if not is_large(x) or x.ndim == 2:
        return torch.fft.irfft2(torch.fft.rfft2(x) * response, s=x.shape[-2:])
    # A transform holds three copies of its input, so the planes take turns.
    planes = torch.broadcast_shapes(x.shape[:-2], response.shape[:-2])
    x, response = x.expand(*planes, -1, -1), response.expand(*planes, -1, -1)
    filtered = x.new_empty(x.shape)
    for index in np.ndindex(*planes):
        filtered[index] = filter_image(x[index], response[index])
    release_freed_memory()
    return filtered


def weighted_energy(A: Operator, values: Tensor) -> Any:
    return A.energy(values)


def white_noise(A: Operator, values: Tensor, rng: np.random.Generator) -> Any:
    return A.noise_like(values, rng)


def missing_share(A: Operator) -> Any:
    return A.missing_share


def unseen_directions(A: Operator) -> Any:
    return A.unseen_directions


def call_reconstructor(A: Operator, *args: Any) -> Any:
    return A.ask(*args)


def row_images(A: Operator, count: int) -> Any:
    return A.row_images(count)
