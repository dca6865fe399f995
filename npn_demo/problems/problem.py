"""A problem: what a solver is given, and the truth that its answer is scored against."""

import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from torch import Tensor

from ..checkpoints.predictor import Network, predict, shipped_g
from ..core.device import to_numpy
from ..modalities.measurement import Measurement
from ..nullspace import coverage, leakage
from ..operators import Operator, least_squares, weighted_energy
from .experiment import Experiment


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

    def predict(self, H: Operator, y: Tensor) -> Tensor:
        """f(y, H): the image of G for another measurement of this kind. Where G has no f, the shipped one answers."""
        return predict(self.f or shipped_g(self.networks), self.task, self.noise, H, y)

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
