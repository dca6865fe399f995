"""f(y, H), the image whose projection is G(y): from a checkpoint, or from any DeepInverse `Reconstructor`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..core import colour
from ..core.errors import InputError, users_code
from ..networks import SYMMETRIES, SelfEnsemble, Symmetry, estimate, one_by_one
from ..operators import BlockDiagonal, Operator, block_diagonal, call_reconstructor
from ..tasks import Task, shared_inverse
from . import store
from .checkpoint import Checkpoint, Recipe

_OWN = "The network given as weights"
_CHROMA_GAIN = 4.0
"""The most by which colour differences are amplified for a grey network. Chosen by hand."""


@dataclass(frozen=True, eq=False)
class Model:
    """A network that is called as `model(y, physics)`."""

    model: Callable[..., Any]
    unit_norm: bool = False
    """Whether it needs H of norm 1. Otherwise it gets the user's own physics, where there is one."""

    def __call__(self, H: Operator, y: Tensor, noise: float, channels: int) -> Tensor:
        with users_code(f"{_OWN}, called as model(y, physics),"):
            x = call_reconstructor(H, self.model, y, noise, channels, self.unit_norm, _OWN)
        if not x.isfinite().all():
            raise InputError(f"{_OWN} returned NaN or infinite values. Check it on this H.")
        return x


Network = Checkpoint | Model


def shipped_g(family: str) -> Checkpoint:
    """The G that ships for this family of tasks."""
    return store.shipped(f"g-{family}")


def symmetries(recipe: Recipe, task: Task, H: Operator) -> Sequence[Symmetry]:
    """The flips and rotations over which f is averaged, among those that it was trained on.

    A second one gains up to 0.2 dB. More gain only on an H that f was not trained for. Large images get fewer.
    """
    kind, pixels = recipe.architecture.kind, math.prod(H.shape)
    if task.photographic and kind == "cascade" and recipe.sensing is None:
        return SYMMETRIES[:2]
    if kind != "deep" or H.is_complex or task.non_negative:
        return SYMMETRIES[:1]
    if task.scan:
        return SYMMETRIES[0], SYMMETRIES[4]  # a patient stands upright, but may be mirrored
    if not (task.trained_for.this_operator or getattr(H, "is_known", False)) and pixels <= 256**2:
        return SYMMETRIES[:4]
    return SYMMETRIES[: 2 if pixels <= 1024**2 else 1]


@torch.no_grad()
def predict(
    network: Network,
    task: Task,
    noise: float,
    H: Operator,
    y: Tensor,
    turn: Symmetry | None = None,
) -> Tensor:
    """f(y, H), as (B, C, H, W). It is averaged over a few flips and rotations, unless one `turn` is given."""
    channels = y.shape[1] if task.photographic and not task.mixes_channels else H.img_size[0]
    if isinstance(network, Model):
        return network(H, y, noise, channels)
    recipe = network.header.recipe
    f = SelfEnsemble(network.network(y.device), symmetries(recipe, task, H) if turn is None else [turn])
    if channels == H.img_size[0] or recipe.architecture.channels == channels:
        return estimate(f, recipe.architecture.channels, y, H, shared_inverse(task, H, noise), noise)
    # A grey f takes a colour photo as brightness and two colour differences. Those are faint, so they are amplified
    # to the contrast of a grey photo, but never to more noise than the 0.1 that f was trained on.
    noise *= colour.NOISE_SCALE
    gain = min(_CHROMA_GAIN, 0.1 / max(noise, 1e-6))
    brightness, chroma = colour.split(y).split([1, 2])
    brightness = f(brightness, H, shared_inverse(task, H, noise), noise)
    back = shared_inverse(task, H, gain * noise)
    chroma = one_by_one(lambda planes: f(planes, H, back, gain * noise), H.shape, 0.5 + gain * (chroma - 0.5))
    return colour.merge(torch.cat([brightness, 0.5 + (chroma - 0.5) / gain]))


@torch.no_grad()
def predict_together(
    network: Checkpoint, task: Task, noises: Sequence[float], Hs: Sequence[Operator], ys: Sequence[Tensor]
) -> Tensor:
    """`predict` for several slices of a scan in one batch, each with its own H and noise."""
    H, y = Hs[0] if all(H is Hs[0] for H in Hs) else BlockDiagonal(Hs), torch.cat([*ys])
    back = block_diagonal([shared_inverse(task, *both) for both in zip(Hs, noises, strict=True)])
    channels, levels = network.header.recipe.architecture.channels, y.new_tensor(noises).reshape(-1, 1, 1, 1)
    f = SelfEnsemble(network.network(y.device), symmetries(network.header.recipe, task, H))
    return estimate(f, channels, y, H, back, levels)
