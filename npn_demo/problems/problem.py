"""A problem: what a solver is given, and the truth that its answer is scored against."""

import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.predictor import Network, predict, shipped_g
from ..core.device import to_numpy
from ..modalities.measurement import Measurement
from ..nullspace import coverage, leakage
from ..operators import Operator, Physics, least_squares, weighted_energy
from ..operators.adapter import as_tensor, as_values, packing_of, parts_of
from .any_physics import Adapters, AnyNetwork, networks_for
from .experiment import Experiment
from .given import Given, back_projection, measured_values, stated_noise


@dataclass(frozen=True, eq=False)
class Problem(Measurement):
    """A measurement with its S and G(y). `simulate`, `from_measurement`, `custom_problem` and `Source` make one.

    Tensors have a batch axis of one, so images are (1, C, H, W).

    Attributes:
        H, S: The measurement's operator and the null-space one, as DeepInverse `LinearPhysics`.
        y, s_estimate: The measurement, and G(y), which estimates Sx.
        linear, network: A linear reconstruction, and f(y, H), the network's own image.
        least_squares: The image that fits y and G(y) best, with no prior.
        truth: The true image, or None.
        experiment: The settings, as they were given.
        noise: The level that is assumed: stated, or estimated from the data.
        notes, warnings: What was done to the input, and why the result may be wrong.

    Example:
        >>> problem = npn.simulate(npn.Experiment(npn.MRI()), npn.load_sample("brain-axial"))
        >>> problem.shown(problem.network).shape
        torch.Size([1, 1, 128, 128])
    """

    _: KW_ONLY
    S: Operator
    s_estimate: Tensor
    experiment: Experiment
    weights: Mapping[str, Network] = field(default_factory=dict)
    """The user's own networks, by role."""
    f: Network | None = None
    """The f of G = S·f, if G has one. An oracle, a straight G and a user's function of y have none."""
    f_image: Tensor | None = None
    """f(y, H), if G has an f."""

    @torch.no_grad()
    def predict(self, H: Physics, y: Given) -> Tensor:
        """f(y, H): the image of G for other measurements. Where G has no f, the shipped one answers.

        H is `problem.H`, or any `LinearPhysics` or linear function. y is a batch of its values, and the images come
        back in its layout. The noise is that of H's `GaussianNoise`, or else this problem's level.
        """
        f = self.f or shipped_g(self.networks)
        if isinstance(H, Operator):
            given = as_values(y, "y")
            is_packed = isinstance(given, Tensor) and not given.is_complex()
            packed = as_tensor(given, "y") if is_packed else packing_of(H, H.probe()).take(given, "y")
            return predict(f, self.task, self.noise, H, packed.to(H.device, torch.float32))
        values = measured_values(H, y)
        if isinstance(H, LinearPhysics):
            image = back_projection(H, values)
        else:
            first = parts_of(values)[0]
            image = self.H.to_user(self.linear).to(first.device).expand(len(first), -1, -1, -1)
        adapters = Adapters(H, self.task.family if self.task.scan else "photos")
        own = adapters(H, image)
        if not isinstance(f, Checkpoint):
            return own.to_user(predict(f, adapters.task, self.noise, own, own.packing.take(values, "y")))
        has_two = adapters.task.has_complex_network and f is shipped_g(self.networks)
        noise = self.noise * own.scale if stated_noise(H) is None else None
        networks = networks_for(adapters.task) if has_two else {"real": f}
        return AnyNetwork(adapters, networks, False, noise)(values, H, image)

    @property
    def network(self) -> Tensor:
        """The network's own image, f(y, H). For a G that has no image, `least_squares` stands in."""
        return self.least_squares if self.f_image is None else self.f_image

    @functools.cached_property
    def least_squares(self) -> Tensor:
        """The image that fits y and G(y) best. It keeps the noise of y, and lacks what neither H nor S sees."""
        return least_squares(self.H, self.S, self.y, self.s_estimate)

    @functools.cached_property
    def s_truth(self) -> Tensor | None:
        return None if self.truth is None else self.S.A(self.truth)

    @functools.cached_property
    def g_error(self) -> float | None:
        """‖G(y) − Sx*‖², in the solver's own norm: for CT, weighted by the ramp filter."""
        return None if self.s_truth is None else weighted_energy(self.S, self.s_estimate - self.s_truth).item()

    @functools.cached_property
    def g_relative_error(self) -> float | None:
        """‖G(y) − Sx*‖ / ‖Sx*‖; None also where Sx* is zero."""
        if self.s_truth is None or self.g_error is None:
            return None
        size = weighted_energy(self.S, self.s_truth).item()
        return None if size < 1e-8 else (self.g_error / size) ** 0.5

    @property
    def leakage(self) -> float:
        """‖HSᵀ‖ / (‖H‖‖S‖), which is 0 if S lies in the null space of H."""
        return leakage(self.H, self.S)

    @functools.cached_property
    def coverage(self) -> float | None:
        """The share of the truth's null-space energy that S sees."""
        return None if self.truth is None else coverage(self.H, self.S, self.truth)

    @functools.cached_property
    def white(self) -> float:
        """The level to show as white. A dim scan is brightened, and a photo is left as it is."""
        if not self.task.scan:
            return 1.0
        image = self.shown(self.network) if self.reference is None else self.reference
        return float(np.quantile(to_numpy(image), 0.998).clip(0.25, 1))

    @functools.cached_property
    def reference(self) -> Tensor | None:
        """The picture that PSNR and SSIM compare with."""
        if self.truth is None:
            return None
        return self.cropped(self.H.visible(self.truth) if self.full_image is None else self.full_image).clamp(0, 1)
