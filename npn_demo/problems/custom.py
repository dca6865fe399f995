"""NPN on a user's own problem: any linear H, with their S and G or with ours."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import torch
from deepinv.models import Reconstructor
from deepinv.physics import LinearPhysics, StackedLinearPhysics
from deepinv.utils import TensorList
from torch import Tensor

from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.predictor import Model
from ..core.errors import InputError, users_code
from ..core.notes import NoteKind
from ..modalities.array import of_own_operator
from ..operators import (
    Operator,
    Values,
    as_operator,
    as_tensor,
    as_values,
    check_kind,
    from_user,
    in_any_precision,
    packing_of,
    parts_of,
    shape_of,
    white_noise,
)
from ..tasks import Custom
from .experiment import Experiment
from .own_weights import OwnWeights, by_role
from .posing import pose
from .problem import Problem

Given: TypeAlias = Tensor | np.ndarray | TensorList | list[Any]
"""An array of real or complex numbers; for stacked physics, a list of them."""
Physics: TypeAlias = LinearPhysics | Callable[[Tensor], Any]
Predictor = Callable[[Any], Given]
"""G: y → an estimate of Sx."""

G_GAVE_IMAGE = NoteKind("G(y) explains y, so it was taken for an estimate of x, and S was applied to it.")


def measured_values(H: Physics, y: Given) -> Values:
    """The user's y as tensors, checked against H. A NumPy array goes to the device of H's tensors."""
    check_kind(H, "H")
    tensors = [t for part in getattr(H, "physics_list", [H]) for t in getattr(part, "state_dict", dict)().values()]
    values = as_values(y, "y", next((t.device for t in tensors if t.device.type != "cpu"), None))
    if not isinstance(values, Tensor) and isinstance(H, LinearPhysics) and not hasattr(H, "physics_list"):
        raise InputError(f"y is a list of shape {shape_of(values)}, and this H gives one tensor.")
    if isinstance(H, StackedLinearPhysics) and (isinstance(values, Tensor) or len(values) != len(H)):
        raise InputError(f"H stacks {len(H)} operators, so y must be a list of {len(H)} measurements, as H(x) gives.")
    return values


def _in_its_precision(function: Callable[[Values], Any], values: Values) -> Any:
    """`function(values)`, in the first precision that the function accepts."""

    def call(kind: torch.dtype) -> Any:
        parts = [part.to(kind.to_complex() if part.is_complex() else kind) for part in parts_of(values)]
        return function(parts[0] if isinstance(values, Tensor) else TensorList(parts))

    return in_any_precision(call)[0]


def back_projection(H: LinearPhysics, y: Values) -> Tensor:
    """Hᵀy, which shows what images H takes."""
    with users_code(f"H and y of shape {shape_of(y)} do not fit together. H.A_adjoint(y)"):
        image = as_tensor(_in_its_precision(H.A_adjoint, y), "H.A_adjoint(y)")
    if image.ndim != 4:
        raise InputError(
            f"Images must be (1, C, H, W), and H.A_adjoint(y) is {tuple(image.shape)}. Check the batch axis."
        )
    return image


def ask_g(G: Predictor, y: Values, S: Operator, image: Tensor) -> Tensor:
    """G(y), laid out as the values of S."""
    with users_code("G(y)"):
        answer = _in_its_precision(G, y)
    s_estimate = packing_of(S, image).take(as_values(answer, "G(y), which is shaped like Sx,", S.device), "G(y)", "Sx")
    if not s_estimate.isfinite().all():
        raise InputError("G(y) holds NaN or infinite values.")
    return s_estimate


def _example_image(H: Physics, y: Values | None, truth: Tensor | None, shape: Sequence[int] | None) -> Tensor:
    """An image of the shape and dtype that H takes."""
    if truth is not None:
        if truth.ndim != 4 or len(truth) != 1:
            raise InputError(f"truth must have shape (1, C, H, W), not {tuple(truth.shape)}.")
        return truth
    assert y is not None
    if shape is not None:
        if not isinstance(shape, Sequence) or len(shape) != 3 or not all(isinstance(n, int) and n > 0 for n in shape):
            raise InputError(f"shape must be the image's (C, H, W), not {shape!r:.60}.")
        return torch.zeros(1, *shape, device=parts_of(y)[0].device)
    if isinstance(H, LinearPhysics):
        return back_projection(H, y)
    if not isinstance(y, Tensor) or y.ndim != 4:
        raise InputError("A plain function does not say what images it takes. Give shape=(C, H, W), or the truth.")
    return y.real


@torch.no_grad()
def custom_problem(
    H: Physics,
    S: Physics | None = None,
    G: Predictor | OwnWeights | None = None,
    y: Given | None = None,
    truth: Tensor | np.ndarray | None = None,
    noise: float | None = None,
    shape: Sequence[int] | None = None,
) -> Problem:
    """A problem from your own operator. It is checked first: finite, linear, and with the right adjoint.

    Args:
        H: A DeepInverse `LinearPhysics`, or a linear function of x, (B, C, H, W), whose adjoint comes from autograd.
            It may have any norm, complex values and any number of channels. Images should lie in [0, 1].
        S: Likewise. By default I − HᵀH, for H scaled to norm 1.
        G: A function from y to an estimate of Sx, which is called once; or the f of G = S·f, as a DeepInverse
            `Reconstructor` or a checkpoint. By default the shipped one for photos.
        y: The measurement, shaped like H(x) for a batch of one. Left out, it is simulated from `truth`.
        truth: The true image, (1, C, H, W), for PSNR and the CIZ. If it is complex, so is the image that is sought.
        noise: The standard deviation of the noise on y, in y's units. By default it is estimated.
        shape: The image's (C, H, W), for a plain function that changes it, when there is no `truth`.

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> x = npn.load_sample("camera")[None, :, ::4, ::4]
        >>> kept = torch.rand(x.shape) < 0.4
        >>> problem = npn.custom_problem(lambda x: kept * x, y=kept * x, truth=x, noise=0)
        >>> npn.solve(problem).npn.psnr[-1] > 22
        True
    """
    if y is None and truth is None:
        raise InputError("Give the measurement as y=, or a truth= to simulate one from.")
    if noise is not None and not (isinstance(noise, int | float | np.number | Tensor) and 0 <= noise < float("inf")):
        raise InputError(f"noise must be a number of 0 or more, not {noise!r:.60}.")
    values = None if y is None else measured_values(H, y)
    if values is not None and any(len(part) != 1 for part in parts_of(values)):
        raise InputError(f"y must have a batch axis of one, not shape {shape_of(values)}.")
    known = None if truth is None else as_tensor(truth, "truth")
    if known is not None and not known.isfinite().all():
        raise InputError("truth holds NaN or infinite values.")
    image = _example_image(H, values, known, shape)
    image = image if values is None else image.to(parts_of(values)[0].device)
    own = as_operator(H, image)
    packing, level = packing_of(own, image), None if noise is None else float(noise) / own.scale
    if values is None:
        level, clean = 0.01 if level is None else level, own.A(from_user(own, image))
        values = packing.unpack(clean + level * white_noise(own, clean, np.random.default_rng([0, 1])))
    experiment = Experiment(Custom())
    made = of_own_operator(experiment.task, own, packing.take(values, "y").clone(), level)
    made = made if known is None else replace(made, truth=from_user(own, image))
    design = own.complement() if S is None else as_operator(S, image, beside=own)
    if G is None or isinstance(G, Reconstructor | Model | Checkpoint | str | os.PathLike):
        return pose(experiment, made, by_role(G, experiment), design)
    if not callable(G):
        raise InputError(f"G must be a function of y, a DeepInverse Reconstructor or a checkpoint, not {G!r:.40}.")
    s_estimate = ask_g(G, values, design, from_user(own, image))
    # A true estimate of Sx lies near the null space, so H of it is about zero. Half of ‖y‖ lies between the two cases.
    if S is None and (own.A(s_estimate) - made.y).norm() < 0.5 * made.y.norm():
        posed = pose(
            experiment, replace(made, remarks=(*made.remarks, G_GAVE_IMAGE())), {}, design, design.A(s_estimate)
        )
        return replace(posed, f_image=s_estimate)
    return pose(experiment, made, {}, design, s_estimate)
