"""Checks that a user's operator is finite and linear, and has the right adjoint."""

import functools
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.device import normal_like
from ..core.errors import InputError, users_code
from ..core.notes import NoteKind
from .adapter import PhysicsAdapter, adapter_of, adjoint_of, check_kind, frozen
from .base import Operator
from .known import adapter_for, estimated_preconditioner, images_for
from .linalg import LinearMap

_ROUNDING = 2e-3
"""Relative errors under this pass. Sums of a million float32 terms, and gridded transforms, err by up to 1e-3."""
_INEXACT = 0.25
"""Chosen by hand. An adjoint that errs by less counts as approximate, as many projectors' are; beyond, as wrong."""
_PAIRS = 8
"""Random pairs in the dot test."""

_ADJOINT_ERRS = "The adjoint of {name} fails the dot test by {error:.1%}, so "
ADJOINT_REPLACED = NoteKind(_ADJOINT_ERRS + "the one from autograd was used. Check A_adjoint.", "warning")
ADJOINT_INEXACT = NoteKind(_ADJOINT_ERRS + "the solvers may drift. Check A_adjoint.", "warning")


def as_operator(physics: Any, image: Tensor, images: str = "photos", beside: Operator | None = None) -> Operator:
    """`adapted`, except that an `Operator` passes as it is."""
    return physics if isinstance(physics, Operator) else adapted(physics, image, images, beside)


@torch.no_grad()
def adapted(physics: Any, image: Tensor, images: str = "photos", beside: Operator | None = None) -> PhysicsAdapter:
    """`physics`, checked, for images like `image`, (B, C, H, W), and weighted as the networks for `images` expect.

    For an S, give its H as `beside`. S then takes the same x, and is scaled as H is, so that γ means what the user
    expects.
    """
    name, rng = "H" if beside is None else "S", np.random.default_rng(0)
    check_kind(physics, name)
    kind, H = adapter_for(physics), None if beside is None else adapter_of(beside)
    if beside is None:
        is_mri = "mri" in (images, images_for(physics)) or getattr(physics, "is_complex", False) is True
        in_pairs = is_mri and not image.is_complex() and image.shape[1] == 2
    else:
        kind, in_pairs = kind if kind is type(beside) else PhysicsAdapter, bool(H and H.in_pairs)
    A = kind(frozen(physics), image, name, in_pairs)
    with users_code(f"{name}, given a random image,"):
        _check_linear(A, rng)
        _check_adjoint(A, rng)
        if A.count == 1 and not _takes_batches(A, rng):
            A.maps = (_one_by_one(A.maps[0]), _one_by_one(A.maps[1]))
    A.rows = int(A.reached[0].sum()) // A.img_size[0]
    if beside is None:
        if kind is PhysicsAdapter:
            A.preconditioner = estimated_preconditioner(A, images)
        return A
    A.scale = H.true_norm if H and A.preconditioner is None else beside.scale
    return A if H is None or H.phase is None else A.turned(H.phase, not H.is_complex)


@functools.lru_cache(maxsize=2)
def complex_form(H: PhysicsAdapter, images: str) -> PhysicsAdapter | None:
    """H for complex images, with no phase taken out; or None if it takes only real ones."""
    if H.takes_complex or H.in_pairs:
        return H.turned(None)
    if not any(kind.is_complex for kind in H.packing.types):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # PyTorch warns if the function drops the imaginary part
            full = adapted(H.physics, H.to_user(H.probe()).to(torch.cfloat), images)
    except InputError:
        return None
    return full if full.packing.shapes == H.packing.shapes else None


def _relative_error(found: Tensor, expected: Tensor) -> float:
    return ((found.double() - expected.double()).norm() / expected.double().norm().clamp_min(1e-300)).item()


def _check_linear(A: PhysicsAdapter, rng: np.random.Generator) -> None:
    name, (a, b) = A.label, (normal_like(A.probe(), rng) for _ in range(2))
    first = A.A(a)
    if len(first) != A.count:
        raise InputError(f"{name}(x) has shape {tuple(first.shape)} for {tuple(a.shape)}. Keep the batch axis first.")
    if not first.isfinite().all():
        raise InputError(f"{name} gives NaN or infinite values for a finite image. Look for a division by zero in it.")
    if name == "H" and not first.any():
        raise InputError("H gives only zeros, so nothing would be measured. Check its mask or its weights.")
    if _relative_error(A.A(a), first) > _ROUNDING:
        raise InputError(
            f"{name} gives other values each time for the same image. Draw its random parts once, outside the "
            "function of x, and leave the noise out: it is added for you."
        )
    if (error := _relative_error(A.A(0.7 * a - 1.9 * b), 0.7 * first - 1.9 * A.A(b))) > _ROUNDING:
        cause = "It adds an offset: subtract that from y." if A.A(0 * a).any() else "Look for abs, clamp or a power."
        raise InputError(f"{name} is not linear: {name}(ax + bz) is {error:.0%} off a·{name}x + b·{name}z. {cause}")


def _dot_test(A: PhysicsAdapter, adjoint: LinearMap, rng: np.random.Generator) -> float:
    """The dot test, ⟨Ax, v⟩ against ⟨x, Aᵀv⟩. Over random pairs, it estimates the adjoint's relative error."""
    products = []
    for _ in range(_PAIRS):
        values = A.A(x := normal_like(A.probe(), rng))
        back = adjoint(v := normal_like(values, rng))
        if back.shape != x.shape:
            raise InputError(
                f"The adjoint of {A.label} gives shape {tuple(back.shape)}, but images have {tuple(x.shape)}."
            )
        products.append(torch.stack([(x.double() * back).sum(), (values.double() * v).sum()]))
    return _relative_error(*torch.stack(products).nan_to_num(1e30).T)


def _from_autograd(A: PhysicsAdapter, rng: np.random.Generator) -> LinearMap | None:
    """The adjoint from autograd, or None if autograd cannot follow the user's code."""
    try:
        adjoint = adjoint_of(A.maps[0], A.probe())
        return adjoint if _dot_test(A, adjoint, rng) <= _ROUNDING else None
    except (RuntimeError, TypeError):
        return None


def _check_adjoint(A: PhysicsAdapter, rng: np.random.Generator) -> None:
    name, error = A.label, _dot_test(A, A.maps[1], rng) if A.has_adjoint else None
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
        A.warnings = ((ADJOINT_REPLACED if exact else ADJOINT_INEXACT)(name=name, error=error),)


def _takes_batches(A: PhysicsAdapter, rng: np.random.Generator) -> bool:
    x = normal_like(A.probe().expand(2, -1, -1, -1), rng)
    try:
        values = _one_by_one(A.maps[0])(x)
        pairs = ((A.maps[0](x), values), (A.maps[1](values), _one_by_one(A.maps[1])(values)))
    except (RuntimeError, TypeError, ValueError, IndexError, AssertionError):
        return False
    return all(
        together.shape == apart.shape and _relative_error(together, apart) <= _ROUNDING for together, apart in pairs
    )


def _one_by_one(apply: LinearMap) -> LinearMap:
    return lambda batch: torch.cat([apply(item) for item in batch.split(1)])
