"""Whether a user's operator is what the solvers take it for: finite, linear, and with the right adjoint."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.device import normal_like
from ..core.errors import InputError, users_code
from .adapter import PhysicsAdapter, check_kind, frozen
from .adjoints import adjoint_of
from .base import Operator
from .general import LinearMap

_ROUNDING = 2e-3
"""Relative errors under this pass. Sums of a million float32 terms, and gridded transforms, err by up to 1e-3."""
_INEXACT = 0.25
"""An adjoint that is off by less than this is an approximate one, as many projectors have. One beyond is a mistake."""
_PAIRS = 8


@torch.no_grad()
def as_operator(physics: Any, image: Tensor, beside: Operator | None = None) -> Operator:
    """`physics`, checked, for images like `image`, (1, C, H, W). Our own operators pass as they are.

    It is an H; or an S, if `beside` is its H. An S is weighted as its H is, so that γ means what the user expects.
    """
    if isinstance(physics, Operator):
        return physics
    check_kind(physics, name := "H" if beside is None else "S")
    A, rng = (
        PhysicsAdapter(frozen(physics), image, name, None if beside is None else beside.scale),
        np.random.default_rng(0),
    )
    with users_code(f"{name}, given a random image,"):
        _check_linear(A, rng)
        _check_adjoint(A, rng)
        if not _takes_batches(A, rng):
            A.maps = (_one_by_one(A.maps[0]), _one_by_one(A.maps[1]))
    A.rows = int(A.reached.sum()) // A.img_size[0]
    A.phase = getattr(beside, "phase", None)
    return A


def _off(found: Tensor, expected: Tensor) -> float:
    return ((found.double() - expected.double()).norm() / expected.double().norm().clamp_min(1e-300)).item()


def _check_linear(A: PhysicsAdapter, rng: np.random.Generator) -> None:
    name, (a, b) = A.called, (normal_like(A.probe(), rng) for _ in range(2))
    first = A.A(a)
    if len(first) != 1:
        raise InputError(f"{name}(x) has shape {tuple(first.shape)} for one image. Keep the batch axis first.")
    if not first.isfinite().all():
        raise InputError(f"{name} gives NaN or infinite values for a finite image. Look for a division by zero in it.")
    if name == "H" and not first.any():
        raise InputError("H gives only zeros, so nothing would be measured. Check its mask or its weights.")
    if _off(A.A(a), first) > _ROUNDING:
        raise InputError(
            f"{name} gives other values each time for the same image. Draw its random parts once, outside the "
            "function of x, and leave the noise out: it is added for you."
        )
    if (error := _off(A.A(0.7 * a - 1.9 * b), 0.7 * first - 1.9 * A.A(b))) > _ROUNDING:
        cause = "It adds an offset: subtract that from y." if A.A(0 * a).any() else "Look for abs, clamp or a power."
        raise InputError(f"{name} is not linear: {name}(ax + bz) is {error:.0%} off a·{name}x + b·{name}z. {cause}")


def _mismatch(A: PhysicsAdapter, adjoint: LinearMap, rng: np.random.Generator) -> float:
    """The dot test, ⟨Ax, v⟩ against ⟨x, Aᵀv⟩. Over random pairs, it estimates the adjoint's relative error."""
    products = []
    for _ in range(_PAIRS):
        values = A.A(x := normal_like(A.probe(), rng))
        back = adjoint(v := normal_like(values, rng))
        if back.shape != x.shape:
            raise InputError(
                f"The adjoint of {A.called} gives shape {tuple(back.shape)}, but images have {tuple(x.shape)}."
            )
        products.append(torch.stack([(x.double() * back).sum(), (values.double() * v).sum()]))
    return _off(*torch.stack(products).nan_to_num(1e30).T)


def _from_autograd(A: PhysicsAdapter, rng: np.random.Generator) -> LinearMap | None:
    try:
        adjoint = adjoint_of(A.maps[0], A.probe())
        return adjoint if _mismatch(A, adjoint, rng) <= _ROUNDING else None
    except (RuntimeError, TypeError):
        return None


def _check_adjoint(A: PhysicsAdapter, rng: np.random.Generator) -> None:
    name, error = A.called, _mismatch(A, A.maps[1], rng) if A.has_adjoint else None
    if error is not None and error <= _ROUNDING:
        return
    exact = _from_autograd(A, rng)
    if error is None and exact is None:
        raise InputError(
            f"Autograd cannot find the adjoint of {name}. Write it with PyTorch's operations, and no NumPy or detach; "
            "or give a LinearPhysics with its own A_adjoint."
        )
    if error is not None and error > _INEXACT:
        way_out = f", or give the function {name}.A alone, whose adjoint then comes from autograd" if exact else ""
        raise InputError(
            f"The adjoint of {name} is wrong: it fails the dot test ⟨{name}x, v⟩ = ⟨x, {name}ᵀv⟩ by "
            f"{min(error, 99):.0%}. Correct A_adjoint{way_out}."
        )
    A.maps = (A.maps[0], exact or A.maps[1])
    if error is not None:
        outcome = "so the one from autograd was used" if exact else "so the solvers may drift"
        A.warnings = (f"The adjoint of {name} fails the dot test by {error:.1%}, {outcome}. Check A_adjoint.",)


def _takes_batches(A: PhysicsAdapter, rng: np.random.Generator) -> bool:
    x = normal_like(A.probe().expand(2, -1, -1, -1), rng)
    try:
        values = _one_by_one(A.maps[0])(x)
        pairs = ((A.A(x), values), (A.A_adjoint(values), _one_by_one(A.maps[1])(values)))
    except (RuntimeError, TypeError, ValueError, IndexError, AssertionError):
        return False
    return all(together.shape == apart.shape and _off(together, apart) <= _ROUNDING for together, apart in pairs)


def _one_by_one(apply: LinearMap) -> LinearMap:
    return lambda batch: torch.cat([apply(item) for item in batch.split(1)])
