"""f, S and G = S·f for a user's own physics, as modules that take batches in the user's layout and pass gradients."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor, nn

from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.predictor import shipped_g, symmetries
from ..core.device import normal_like
from ..core.errors import InputError, users_code
from ..modalities.array import USUAL_PEAKS, has_phase, noise_levels, peaks, with_smooth_phase
from ..networks import SelfEnsemble, estimate
from ..operators import NOISE_FLOOR, Physics, PhysicsAdapter, Values, adapted, complex_form
from ..operators.adapter import parts_of
from ..tasks import COMPLEX, MOST_NOISE, Custom, Task
from .given import Given, applied, back_projection, each_part, measured_values, stated_noise

_BRIGHT = 0.8
"""Where the peak of an image in other units is put for the network, as it is for real k-space."""


@functools.lru_cache(maxsize=4)
def _probe(shape: torch.Size, kind: torch.dtype, device: torch.device, is_inference: bool) -> Tensor:
    return normal_like(torch.empty(shape, device=device), np.random.default_rng(0)).to(kind)


@torch.no_grad()
def fingerprint(physics: Physics, image: Tensor, name: str = "H") -> Values:
    """The values of one fixed random image, repeated to a batch like `image`.

    DeepInverse's physics change in place and keep no version, so only a new product can show a change.
    """
    probe = _probe(image.shape[1:], image.dtype, image.device, torch.is_inference_mode_enabled())
    return applied(physics, probe.repeat(len(image), 1, 1, 1), name)


def agree(now: Values, before: Values) -> bool:
    """Whether two fingerprints are the same, but for rounding. One of a single image stands for any batch."""
    pairs = list(zip(parts_of(now), parts_of(before), strict=False))
    alike = all(a.shape[1:] == b.shape[1:] and len(b) in (1, len(a)) and a.device == b.device for a, b in pairs)
    return alike and all((a - b).abs().max() <= 1e-5 * b.abs().max() for a, b in pairs)


class Adapters:
    """The checked and weighted form of a physics. It is made again only when the physics has changed."""

    def __init__(self, physics: Physics, images: str) -> None:
        self.physics, self.task = physics, Custom.of(images)
        self._last: tuple[Any, Values, PhysicsAdapter] | None = None

    def __reduce__(self) -> tuple[type, tuple[Physics, str]]:
        return Adapters, (self.physics, self.task.family)

    def __call__(self, physics: Physics, image: Tensor) -> PhysicsAdapter:
        key = (type(physics), image.shape[1:], torch.is_inference_mode_enabled())
        values = fingerprint(physics, image)
        if self._last is None or self._last[0] != key or not agree(values, self._last[1]):
            # Autograd, which may have to find the adjoint, does not work in inference mode.
            with torch.inference_mode(False), torch.no_grad():
                like = back_projection(physics, values) if isinstance(physics, LinearPhysics) else image
                H = adapted(physics, like, self.task.family)
            H.training_iterations = H.exact_iterations  # so that f is one function, with and without gradients
            for warning in H.warnings:
                warnings.warn(str(warning), stacklevel=2)
            self._last = key, each_part(lambda part: part[: H.count], values), H
        return self._last[2]


class Unmeasured(LinearPhysics):
    """S: from an image to about the part of it that a physics does not see, times the norm of that physics.

    That is I − HᵀH for H of norm 1, with a scanner's weighting between Hᵀ and H. For `Tomography` it is the filter that
    keeps the frequencies between the views. It follows any change of the physics.
    """

    def __init__(self, adapters: Adapters) -> None:
        super().__init__()
        self.adapters = adapters

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.fixed(self.adapters.physics, x).A(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.A(y)

    def fixed(self, physics: Physics, image: Tensor) -> LinearPhysics:
        """This S for `physics` as it is now, and for images like this one."""
        H = self.adapters(physics, image)

        def apply(x: Tensor, **kwargs: Any) -> Tensor:
            found = H.to_user(H.true_norm * H.unmeasured(H.from_user(x)))
            return found.to(torch.promote_types(x.dtype, found.dtype))

        return LinearPhysics(apply, apply)


def networks_for(task: Task) -> dict[str, Checkpoint]:
    """The shipped networks for the task's `real` and `complex` images. Only MRI has two."""
    return {"real": shipped_g(task.family)} | ({"complex": shipped_g(COMPLEX)} if task.has_complex_network else {})


class AnyNetwork(nn.Module):
    """f(y, physics): checkpoints' networks, with the weighting, the start, the units and the phase that they expect.

    Args:
        checkpoints: As from `networks_for`. With only one, it takes all images.
        trainable: Whether to hold weights of its own, which take gradients. Otherwise it shares the frozen ones.
        noise: The standard deviation on y. By default that of the physics' `GaussianNoise`, or else an estimate.
    """

    def __init__(
        self, adapters: Adapters, checkpoints: Mapping[str, Checkpoint], trainable: bool, noise: float | None = None
    ) -> None:
        super().__init__()
        self.adapters, self.noise, self.networks = adapters, noise, nn.ModuleDict()
        self.recipes = {name: checkpoint.header.recipe for name, checkpoint in checkpoints.items()}
        self._shared = None if trainable else checkpoints
        if any(each.architecture.is_straight or each.role not in ("g", "direct") for each in self.recipes.values()):
            raise InputError("These weights do not make an image from y and any H. Use those of a deep G or a cascade.")
        for name, checkpoint in checkpoints.items() if trainable else ():
            own = Checkpoint(checkpoint.header, {key: value.clone() for key, value in checkpoint.state.items()})
            self.networks[name] = own.network(torch.device("cpu")).requires_grad_(True)

    def forward(self, y: Given, physics: Physics, image: Tensor | None = None) -> Tensor:
        """f(y, physics). `image` shows the shape of the images, if `physics` is a plain function."""
        values = measured_values(physics, y)
        if image is None:
            with torch.no_grad():
                image = back_projection(physics, values)
        H = self.adapters(physics, image)
        y = H.packing.take(values, "y")
        if not y.isfinite().all():
            raise InputError("y holds NaN or infinite values.")
        noise, gain = self._levels(H, y, stated_noise(physics))
        y = y * gain.reshape(-1, *[1] * (y.ndim - 1))
        if not H.is_complex:
            self._check_real(H, y, noise)
            return self._image("real", H, y, noise) / gain
        with torch.no_grad():
            is_complex = has_phase(H, y, noise) if len(self.recipes) > 1 else torch.ones_like(gain, dtype=torch.bool)
            turned = with_smooth_phase(H, y, noise) if is_complex.any() else None
        if turned is None:
            return self._image("real", H.real_only(), y, noise) / gain
        found = self._image("complex", turned, y, noise)
        if not is_complex.all():
            found = torch.where(is_complex, found, self._image("real", H.real_only(), y, noise))
        return found / gain

    @torch.no_grad()
    def _levels(self, H: PhysicsAdapter, y: Tensor, stated: Tensor | None) -> tuple[Tensor, Tensor]:
        """For each image, the level of its noise once it is in [0, 1], and the factor that brings it there."""
        if self.noise is not None:
            noise = y.new_tensor(self.noise / H.scale)
        elif stated is not None and len(stated) in (1, len(y)):
            noise = stated.to(y.device) / H.scale
        else:
            noise = noise_levels(H, y)
        peak = peaks(H.visible(H.linear_estimate(y, noise.clamp(0.01, 0.1))))
        gain = torch.where((peak > 0) & (peak != peak.clamp(*USUAL_PEAKS)), _BRIGHT / peak, 1)
        return (gain * noise).clamp(NOISE_FLOOR, MOST_NOISE), gain

    @torch.no_grad()
    def _check_real(self, H: PhysicsAdapter, y: Tensor, noise: Tensor) -> None:
        """Refuse a y that needs a complex image, where only autograd's adjoint made the images real."""
        full = None if H.has_adjoint else complex_form(H, self.adapters.task.family)
        if full and has_phase(full, y, noise * H.scale / full.scale).any():
            raise InputError(
                "No real image explains y, and this H has no adjoint that gives complex ones. "
                "Give a LinearPhysics whose A_adjoint returns complex images."
            )

    def _image(self, name: str, H: PhysicsAdapter, y: Tensor, noise: Tensor) -> Tensor:
        name = name if name in self.recipes else next(iter(self.recipes))
        network = self._shared[name].network(y.device) if self._shared else self.networks[name]
        if next(network.parameters()).device != y.device:
            self.to(y.device)
        f = SelfEnsemble(network, symmetries(self.recipes[name], self.adapters.task, H))
        back = functools.partial(H.linear_estimate, noise=noise)
        return H.to_user(estimate(f, self.recipes[name].architecture.channels, y, H, back, noise))


class Projected(nn.Module):
    """G(y) = S·f(y, physics). Left out, the physics is the one that it was made for."""

    def __init__(self, f: Callable[..., Tensor], S: LinearPhysics, adapters: Adapters) -> None:
        super().__init__()
        self.f, self.S, self.adapters = f, S, adapters

    def image(self, y: Given, physics: LinearPhysics | None = None) -> Tensor:
        physics = self.adapters.physics if physics is None else physics
        if isinstance(self.f, AnyNetwork):
            return self.f(y, physics)
        with users_code("The network given as G, called as model(y, physics),"):
            return self.f(measured_values(physics, y), physics)

    def forward(self, y: Given, physics: LinearPhysics | None = None) -> Values:
        image = self.image(y, physics)
        return applied(fixed(self.S, self.adapters.physics if physics is None else physics, image), image, "S")


def fixed(S: LinearPhysics, physics: Physics, image: Tensor) -> LinearPhysics:
    """S for one use with `physics`."""
    return S.fixed(physics, image) if isinstance(S, Unmeasured) else S
