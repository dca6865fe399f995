"""NPN on a user's own problem: any linear H, with their S and G or with ours."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from deepinv.models import Reconstructor
from deepinv.physics import LinearPhysics
from torch import Tensor

from ..checkpoints.checkpoint import Checkpoint, load_checkpoint
from ..checkpoints.predictor import Model
from ..core.errors import InputError
from ..core.notes import NoteKind
from ..modalities.array import of_own_operator
from ..modalities.measurement import Measurement
from ..operators import Physics, Values, as_operator, white_noise
from ..operators.adapter import adapter_of, as_tensor, packing_of, parts_of, shape_of
from ..tasks import Custom
from .experiment import Experiment
from .given import (
    Given,
    Predictor,
    accelerator_of,
    ask_g,
    back_projection,
    checked_noise,
    measured_values,
    stated_noise,
)
from .posing import OwnWeights, by_role, images_of_g, pose
from .problem import Problem

G_GAVE_IMAGE = NoteKind("G(y) explains y, so it was taken for an estimate of x, and S was applied to it.")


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
    images: str | None = None,
) -> Problem:
    """A problem from your own operator. It is checked first: finite, linear, and with the right adjoint.

    Args:
        H: A DeepInverse `LinearPhysics`, or a linear function of x, (B, C, H, W), whose adjoint comes from autograd.
            It may have any norm, complex values and any number of channels. Images should lie in [0, 1].
        S: Likewise. By default I − HᵀH, for H scaled to norm 1.
        G: A function from y to an estimate of Sx, which is called once; or the f of G = S·f, as a DeepInverse
            `Reconstructor`, a checkpoint or its path. By default the shipped one for these `images`.
        y: The measurement, shaped like H(x) for a batch of one. Left out, it is simulated from `truth`.
        truth: The true image, (1, C, H, W), for PSNR and the CIZ. It may be complex.
        noise: The standard deviation of the noise on y, in y's units. By default that of H's `GaussianNoise`, or
            else an estimate.
        shape: The image's (C, H, W), for a plain function that changes it, when there is no `truth`.
        images: `"photos"`, `"mri"` or `"ct"`, which picks the shipped networks. By default photos, but for
            DeepInverse's `Tomography`, `MRI` and `MultiCoilMRI`. For MRI, two channels are one complex image.

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> x = npn.load_sample("camera")[None, :, ::8, ::8]
        >>> kept = torch.rand(x.shape) < 0.4
        >>> problem = npn.custom_problem(lambda x: kept * x, y=kept * x, truth=x, noise=0)
        >>> npn.solve(problem, gamma="tuned").npn.psnr[-1] > 18
        True
    """
    if y is None and truth is None:
        raise InputError("Give the measurement as y=, or a truth= to simulate one from.")
    sigma, G = checked_noise(noise), load_checkpoint(G) if isinstance(G, str | os.PathLike) else G
    if sigma is None and (stated := stated_noise(H)) is not None:
        sigma = stated.mean().item()
    if not (G is None or callable(G) or isinstance(G, Checkpoint)):
        raise InputError(f"G must be a function of y, a DeepInverse Reconstructor or a checkpoint, not {G!r:.40}.")
    experiment = Experiment(task := Custom.of(images_of_g(H, images, G)))
    values = None if y is None else measured_values(H, y)
    if values is not None and any(len(part) != 1 for part in parts_of(values)):
        raise InputError(
            f"y must have a batch axis of one, not shape {shape_of(values)}. For batches, use NPNFidelity."
        )
    known = None if truth is None else as_tensor(truth, "truth")
    if known is not None and not known.isfinite().all():
        raise InputError("truth holds NaN or infinite values.")
    image = _example_image(H, values, known, shape)
    image = image.to((accelerator_of(H) or image.device) if values is None else parts_of(values)[0].device)
    own = as_operator(H, image, task.family)
    packing, level = packing_of(own, image), None if sigma is None else sigma / own.scale
    if values is None:
        level, clean = 0.01 if level is None else level, own.A(own.from_user(image))
        values = packing.unpack(clean + level * white_noise(own, clean, np.random.default_rng([0, 1])))
    # A network for complex images, or the user's own, may return a phase, so their image stays complex.
    takes_real = G is None or (isinstance(G, Checkpoint) and G.header.recipe.architecture.channels != 2)
    may_change = takes_real if own.is_complex else y is not None
    made = of_own_operator(task, own, packing.take(values, "y").clone(), level, may_change)
    own = made.H
    if known is not None:
        made = _with_truth(made, image)
    image = own.to_user(own.probe()) if adapter_of(own) else image
    design = own.complement() if S is None else as_operator(S, image, task.family, beside=own)
    if G is None or isinstance(G, Reconstructor | Model | Checkpoint):
        return pose(experiment, made, by_role(G, experiment), design)
    answer = ask_g(G, values)
    if S is None and adapter_of(own):  # the values of this S are images
        if not isinstance(answer, Tensor) or answer.shape != image.shape:
            raise InputError(f"G(y) has shape {shape_of(answer)}, but must be shaped like Sx, {tuple(image.shape)}.")
        s_estimate = own.from_user(answer)
    else:
        s_estimate = packing_of(design, image).take(answer, "G(y)", "Sx")
    # A true estimate of Sx lies near the null space, so H of it is about zero. Half of ‖y‖ lies between the two cases.
    if S is None and (own.A(s_estimate) - made.y).norm() < 0.5 * made.y.norm():
        made = replace(made, remarks=(*made.remarks, G_GAVE_IMAGE()))
        return replace(pose(experiment, made, {}, design, design.A(s_estimate)), f_image=s_estimate)
    return pose(experiment, made, {}, design, s_estimate)


def _with_truth(made: Measurement, image: Tensor) -> Measurement:
    """`made` with its truth. y alone decided whether the image is complex, so the truth may be of the other type."""
    own = adapter_of(made.H)
    if own is None or own.phase is None:
        return replace(made, truth=made.H.from_user(image))
    if own.takes_complex and not image.is_complex():  # only its magnitude is known
        return replace(made, truth=own.from_user(image * own.phase))
    full = own.turned(None)
    magnitude = None if own.is_complex else full.visible(full.from_user(image))
    return replace(made, truth=own.from_user(image), full_image=magnitude)
