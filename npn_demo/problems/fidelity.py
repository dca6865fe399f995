"""NPN as a data fidelity for DeepInverse's optimisers, samplers and unrolled networks."""

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from deepinv.optim import DataFidelity
from deepinv.physics import LinearPhysics
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from ..checkpoints.checkpoint import Checkpoint, load_checkpoint
from ..core.errors import InputError, users_code
from ..core.files import AnyPath
from ..operators import Operator, Values, conjugate_gradients, dot
from ..operators.adapter import check_kind, parts_of, shape_of
from ..operators.linalg import through_adjoint
from .any_physics import Adapters, AnyNetwork, Projected, Unmeasured, agree, fingerprint, fixed, networks_for
from .given import (
    Given,
    Predictor,
    accelerator_of,
    applied,
    ask_g,
    checked_noise,
    each_part,
    in_its_precision,
    measured_values,
)
from .posing import images_of_g

Gamma = float | Sequence[float] | np.ndarray | Tensor

GAMMA = 0.7
"""The default γ of `for_physics`, chosen from the gains in `python -m benchmarks.own_solver --sweep`."""
_TOLERANCE, _MOST_ITERATIONS = 1e-5, 100
"""For the proximal step's conjugate gradients: the residual, relative to the first one. Chosen by hand."""


class _WeightsInUse(TorchFunctionMode):
    """Collects the parameters that a plain function reads, since it has no `parameters()` to ask."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[int, Tensor] = {}

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        for item in (*args, *(kwargs or {}).values()):
            if isinstance(item, nn.Parameter) or (isinstance(item, Tensor) and item.is_leaf and item.requires_grad):
                self.found[id(item)] = item
        return func(*args, **kwargs or {})


class _CachedG:
    """G(y), computed once for a solver's many iterations, with all that it came from and the S that goes with it."""

    def __init__(self, S: LinearPhysics, G: Predictor, x: Tensor, y: Values, physics: LinearPhysics) -> None:
        self.sources, self.modes, self.spent = (S, G), _modes(G), list[bool]()
        self.y, self.y_then = y, each_part(lambda part: part.detach().clone(), y)
        self.S, self.prints = fixed(S, physics, x), self._fingerprints(S, x, physics)
        _check_like(y, self.prints[0], "y", "H(x)")
        watch = _WeightsInUse()
        with contextlib.nullcontext() if isinstance(G, nn.Module) else watch:
            self.s = ask_g((lambda values: G(values, physics)) if isinstance(G, Projected) else G, y)
        _check_like(self.s, x if isinstance(S, Unmeasured) else self.prints[1], "G(y)", "Sx")
        self.read = list(watch.found.values())
        self.stamps, self.sums = self._weights(G)
        for part in parts_of(self.s):
            if part.grad_fn is not None:  # a backward pass frees its graph
                part.register_hook(lambda _, spent=self.spent: spent.append(True))

    @staticmethod
    def _fingerprints(S: LinearPhysics, x: Tensor, physics: LinearPhysics) -> list[Values]:
        return [fingerprint(physics, x), *([] if isinstance(S, Unmeasured) else [fingerprint(S, x, "S")])]

    @torch.no_grad()
    def _weights(self, G: object) -> tuple[list[Any], Tensor]:
        """The versions of G's weights, and their sums, since a change through `.data` leaves the version as it was."""
        weights = [*G.parameters(), *G.buffers()] if isinstance(G, nn.Module) else self.read
        stamps = [(id(w), w.is_inference() or w._version, w.requires_grad) for w in weights]
        device = parts_of(self.y)[0].device
        sums = [w.sum().real.to(device, torch.float32) for w in weights]
        return stamps, torch.stack(sums) if sums else torch.empty(0)

    def serves(self, S: LinearPhysics, G: Predictor, x: Tensor, y: Values, physics: LinearPhysics) -> bool:
        """Whether y, the physics, S and G's weights are as they were, and any gradient can still reach them."""
        if self.spent or self.sources != (S, G) or self.modes != _modes(G, self.modes[0]):
            return False
        if shape_of(y) != shape_of(self.y):
            return False
        for now, given, then in zip(parts_of(y), parts_of(self.y), parts_of(self.y_then), strict=True):
            is_other = now is not given and (now.requires_grad or given.requires_grad)
            if is_other or now.device != then.device or not torch.equal(now, then):
                return False
        stamps, sums = self._weights(G)
        if stamps != self.stamps or not torch.equal(sums, self.sums):
            return False
        return all(map(agree, self._fingerprints(S, x, physics), self.prints))


def _modes(G: object, had_gradients: bool = False) -> tuple[bool, ...]:
    """The states that G(y) depends on. One that was computed with gradients also serves where none are needed."""
    return had_gradients or torch.is_grad_enabled(), torch.is_inference_mode_enabled(), getattr(G, "training", False)


def _check_like(given: Values, made: Values, name: str, maker: str) -> None:
    """Raise `InputError` unless `given` is shaped like `made`. A batch of one may stand for a larger batch."""
    pairs = list(zip(parts_of(given), parts_of(made), strict=False))
    fits = all(a.shape[1:] == b.shape[1:] and len(a) in (1, len(b)) for a, b in pairs)
    if not fits or len(parts_of(given)) != len(parts_of(made)):
        raise InputError(f"{name} has shape {shape_of(given)}, but must be shaped like {maker}, {shape_of(made)}.")


def _checked_gamma(gamma: Any) -> float | Tensor:
    with contextlib.suppress(TypeError, ValueError):
        values = gamma if isinstance(gamma, Tensor) else torch.tensor(np.asarray(gamma), dtype=torch.float32)
        if values.numel() and ((values >= 0) & values.isfinite()).all():
            return gamma if isinstance(gamma, int | float) else values
    raise InputError(f"gamma must be zero or more: one number, or one for each image. Not {gamma!r:.60}.")


def _per_image(number: Any, x: Tensor, name: str) -> Tensor:
    values = torch.as_tensor(number, dtype=x.real.dtype, device=x.device).reshape(-1, 1, 1, 1)
    if len(values) not in (1, len(x)):
        raise InputError(f"{name} has {len(values)} values, and the batch has {len(x)} images. Give one, or one each.")
    return values


class _Misfit:
    """½‖Ax − target‖², for H and y or for S and G(y). A is the user's own, so gradients reach its parameters."""

    def __init__(self, A: Any, target: Values, name: str, weighted: bool) -> None:
        self.A, self.target, self.name = A, target, name
        self.weigh: Callable[[Any], Any] = A.weigh if weighted and isinstance(A, Operator) else lambda values: values

    def _values(self, x: Tensor) -> Values:
        return applied(self.A, x, self.name)

    def _back(self, values: Values, x: Tensor) -> Tensor:
        with users_code(f"The adjoint of {self.name}"):
            if isinstance(self.A, LinearPhysics):
                image = in_its_precision(self.A.A_adjoint, self.weigh(values))
            else:
                image = torch.func.vjp(self._values, x.detach())[1](values)[0]
        return image.to(x.dtype.to_complex() if image.is_complex() else x.dtype)

    def _residual(self, x: Tensor) -> Values:
        return each_part(
            lambda a, b: a - b.to(a.dtype.to_complex() if b.is_complex() else a.dtype), self._values(x), self.target
        )

    def value(self, x: Tensor) -> Tensor:
        residual = self._residual(x)
        pairs = zip(parts_of(residual), parts_of(self.weigh(residual)), strict=True)
        return 0.5 * torch.stack([dot(a.conj(), b).real.flatten() for a, b in pairs]).sum(0).to(x.real.dtype)

    def gradient(self, x: Tensor) -> Tensor:
        return self._back(self._residual(x), x)

    def normal(self, x: Tensor) -> Tensor:
        return self._back(self._values(x), x)


class NPNFidelity(DataFidelity):
    """½‖Hx − y‖² + ½γ‖Sx − G(y)‖², to use in place of DeepInverse's `L2`. `for_physics` supplies S, G and γ.

    It takes batches, real or complex. Gradients reach x, y, γ and the parameters of G and S.

    Args:
        S: A `LinearPhysics` on the same images as H.
        G: A function or a module, from y to an estimate of Sx. It runs again only when y, H, S or its weights change.
        gamma: How much to trust G: a number, one for each image, or a `Parameter`. If training takes it below 0, its
            size counts.

    Example:
        >>> physics = deepinv.physics.Inpainting((1, 32, 32), mask=0.5)
        >>> y = physics(npn.load_sample("camera")[None, :, ::16, ::16])
        >>> term = npn.NPNFidelity.for_physics(physics)
        >>> model = deepinv.optim.PGD(data_fidelity=term, prior=deepinv.optim.TVPrior(), lambda_reg=0.002, max_iter=5)
        >>> model(y, physics).shape
        torch.Size([1, 1, 32, 32])
    """

    def __init__(self, S: LinearPhysics, G: Predictor, gamma: Gamma = 1.0) -> None:
        super().__init__()
        check_kind(S, "S")
        if not callable(G):
            raise InputError(f"G must be a function of y, not {type(G).__name__}. For a checkpoint, use for_physics.")
        self.S, self.G, self.gamma = S, G, _checked_gamma(gamma)
        self._estimate: _CachedG | None = None

    @classmethod
    def for_physics(
        cls,
        physics: LinearPhysics,
        images: str | None = None,
        gamma: Gamma | None = None,
        *,
        noise: float | None = None,
        S: LinearPhysics | None = None,
        G: Checkpoint | AnyPath | nn.Module | None = None,
    ) -> Self:
        """The term for any `LinearPhysics`, with the shipped network for these images.

        S has the norm of H, so for γ up to 1 a step size that suits `L2` suits the term. S and G follow the physics
        that the solver passes, and any `update` of it. `term.G` has its own copy of the weights, ready to train.

        Args:
            images: `"photos"`, `"mri"` or `"ct"`. By default photos, but for DeepInverse's `Tomography`, `MRI` and
                `MultiCoilMRI`. For MRI, two channels are the real and the imaginary part.
            gamma: As for `NPNFidelity`. By default, one that was tuned for these images.
            noise: The standard deviation of the noise on y. By default that of the physics' `GaussianNoise`, or else
                an estimate for each image.
            S: In place of the part of the image that H does not see.
            G: The f of G = S·f, in place of the shipped one: a checkpoint, its path, or a DeepInverse `Reconstructor`.
        """
        if not isinstance(physics, LinearPhysics):
            raise InputError(
                f"for_physics takes a DeepInverse LinearPhysics, not {type(physics).__name__}. "
                "Wrap a linear function as LinearPhysics(A=function, img_size=(C, H, W))."
            )
        G = load_checkpoint(G) if isinstance(G, str | os.PathLike) else G
        adapters = Adapters(physics, images_of_g(physics, images, G))
        if G is None or isinstance(G, Checkpoint):
            G = AnyNetwork(adapters, {"real": G} if G else networks_for(adapters.task), True, checked_noise(noise))
            G.to(accelerator_of(physics) or "cpu")
        elif not callable(G):
            raise InputError(f"G must be a checkpoint, its path or a DeepInverse Reconstructor, not {G!r:.40}.")
        S = Unmeasured(adapters) if S is None else S
        return cls(S, Projected(G, S, adapters), GAMMA if gamma is None else gamma)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "S" and isinstance(G := getattr(self, "G", None), Projected):
            G.S = value

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_estimate": None}

    def network(self, y: Given, physics: LinearPhysics | None = None) -> Tensor:
        """f(y, H), the network's own images, in the physics' layout. By default, for the physics of `for_physics`."""
        if not isinstance(self.G, Projected):
            raise InputError("This term's G gives Sx and no image. A term from for_physics has a network.")
        return self.G.image(y, physics)

    def _misfits(self, x: Tensor, y: Given, physics: LinearPhysics) -> tuple[_Misfit, Tensor, _Misfit]:
        """The term's two parts, for y and for G(y), with γ between them."""
        if not isinstance(x, Tensor) or x.ndim != 4:
            raise InputError("x must be a tensor of images, (B, C, H, W). Give a volume as a batch of slices.")
        values, gamma = measured_values(physics, y, x.device), _per_image(self.gamma, x, "gamma")
        if self._estimate is None or not self._estimate.serves(self.S, self.G, x, values, physics):
            self._estimate = _CachedG(self.S, self.G, x, values, physics)
        # With an S of this package, both parts are weighted as they are in its own solvers.
        weighted = hasattr(self.S, "weigh")
        prior = _Misfit(self._estimate.S, self._estimate.s, "S", weighted)
        return _Misfit(physics, values, "H", weighted), torch.where(gamma < 0, -gamma, gamma), prior

    def fn(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        fit, gamma, prior = self._misfits(x, y, physics)
        return fit.value(x) + gamma.flatten() * prior.value(x)

    def grad(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        fit, gamma, prior = self._misfits(x, y, physics)
        return fit.gradient(x) + gamma * prior.gradient(x)

    def prox(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, gamma: Any = 1.0, **kwargs: Any) -> Tensor:
        """argmin step·term(u) + ½‖u − x‖², by conjugate gradients. Here `gamma` is that step, as in DeepInverse."""
        fit, weight, prior = self._misfits(x, y, physics)
        step = _per_image(gamma, x, "The step size")

        def residual(u: Tensor) -> Tensor:
            return x - u - step * (fit.gradient(u) + weight * prior.gradient(u))

        def solve(b: Tensor) -> Tensor:
            return _solve(lambda u: u + step * (fit.normal(u) + weight * prior.normal(u)), b)

        with torch.no_grad():
            answer = x + solve(residual(x))
        if not torch.is_grad_enabled() or not (left := residual(answer)).requires_grad:
            return answer
        # By the implicit function theorem, the gradient takes one more solve, and no memory of the iterations.
        return answer + through_adjoint(left - left.detach(), solve, solve)


def _solve(matrix: Callable[[Tensor], Tensor], b: Tensor) -> Tensor:
    """`matrix`⁻¹b. Complex images count as pairs of real numbers, since an H may be linear over those alone."""
    if b.is_complex():
        pairs = _solve(lambda u: _as_pairs(matrix(torch.view_as_complex(u.contiguous()))), _as_pairs(b))
        return torch.view_as_complex(pairs.contiguous())
    size = dot(b, b).sqrt().clamp_min(1e-30)
    return size * conjugate_gradients(matrix, b / size, None, _MOST_ITERATIONS, b.new_tensor(_TOLERANCE**2))


def _as_pairs(values: Tensor) -> Tensor:
    return torch.view_as_real(values.resolve_conj())
