"""A user's y, H and G(y), checked and brought into one form."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import torch
from deepinv.physics import GaussianNoise, LinearPhysics, StackedLinearPhysics
from deepinv.utils import TensorList
from torch import Tensor, nn

from ..core.errors import InputError, users_code
from ..operators.adapter import Physics, Values, as_tensor, as_values, check_kind, in_any_precision, parts_of, shape_of

Given: TypeAlias = Tensor | np.ndarray | TensorList | list[Any]
"""An array of real or complex numbers; for stacked physics, a list of them."""
Predictor = Callable[[Any], Given]
"""G: y → an estimate of Sx."""


def each_part(function: Callable[..., Tensor], *values: Values) -> Values:
    """`function` of tensors, or of the matching parts of lists."""
    parts = [function(*matching) for matching in zip(*map(parts_of, values), strict=True)]
    return parts[0] if isinstance(values[0], Tensor) else TensorList(parts)


def accelerator_of(physics: object) -> torch.device | None:
    """The device of a physics' tensors, unless that is the processor."""
    parts = [part for part in getattr(physics, "physics_list", [physics]) if isinstance(part, nn.Module)]
    return next((t.device for part in parts for t in (*part.buffers(), *part.parameters()) if not t.is_cpu), None)


def measured_values(H: Physics, y: Given, device: torch.device | None = None) -> Values:
    """The user's y as tensors, checked against H. They go to `device`, or else to the accelerator that H is on."""
    check_kind(H, "H")
    device = device or accelerator_of(H)
    values = as_values(y, "y", None if device is None or device.type == "cpu" else device)
    if not isinstance(values, Tensor) and isinstance(H, LinearPhysics) and not hasattr(H, "physics_list"):
        raise InputError(f"y is a list of shape {shape_of(values)}, and this H gives one tensor.")
    if isinstance(H, StackedLinearPhysics) and (isinstance(values, Tensor) or len(values) != len(H)):
        raise InputError(f"H stacks {len(H)} operators, so y must be a list of {len(H)} measurements, as H(x) gives.")
    return values if device is None else each_part(lambda part: part.to(device), values)


def in_its_precision(function: Callable[[Any], Any], values: Values) -> Any:
    """`function(values)`: as they are, or else in the first precision that the function accepts."""

    def call(kind: torch.dtype) -> Any:
        return function(each_part(lambda part: part.to(kind.to_complex() if part.is_complex() else kind), values))

    if all(part.is_floating_point() or part.is_complex() for part in parts_of(values)):
        with contextlib.suppress(RuntimeError, TypeError):
            return function(values)
    return in_any_precision(call)[0]


def applied(A: Physics, x: Tensor, name: str) -> Values:
    """Ax, with no noise. An error calls the operator `name`."""
    with users_code(f"{name}, given images of shape {tuple(x.shape)},"):
        return as_values(in_its_precision(A.A if isinstance(A, LinearPhysics) else A, x), f"{name}(x)")


def back_projection(H: LinearPhysics, y: Values) -> Tensor:
    """Hᵀy, which shows what images H takes."""
    with users_code(f"H and y of shape {shape_of(y)} do not fit together. H.A_adjoint(y)"):
        image = as_tensor(in_its_precision(H.A_adjoint, y), "H.A_adjoint(y)")
    if image.ndim != 4:
        raise InputError(
            f"Images must be (B, C, H, W), and H.A_adjoint(y) is {tuple(image.shape)}. Check the batch axis. "
            "Give a volume as a batch of slices."
        )
    return image


def ask_g(G: Predictor, y: Values) -> Values:
    """G(y), as tensors on y's device."""
    device = parts_of(y)[0].device
    with users_code("G(y)"):
        answer = as_values(in_its_precision(G, y), "G(y), which is shaped like Sx,", device)
    if not all(part.isfinite().all() for part in parts_of(answer)):
        raise InputError("G(y) holds NaN or infinite values.")
    return each_part(lambda part: part.to(device), answer)


def checked_noise(noise: Any) -> float | None:
    if noise is not None and not (isinstance(noise, int | float | np.number | Tensor) and 0 <= noise < float("inf")):
        raise InputError(f"noise must be a number of 0 or more, not {noise!r:.60}.")
    return None if noise is None else float(noise)


def stated_noise(physics: object) -> Tensor | None:
    """The standard deviation of the physics' Gaussian noise, (1 or B, 1, 1, 1), if it has just one for each image."""
    model = getattr(physics, "noise_model", None)
    if not isinstance(model, GaussianNoise) or model.sigma.numel() != len(torch.atleast_1d(model.sigma)):
        return None
    return model.sigma.detach().float().reshape(-1, 1, 1, 1)
