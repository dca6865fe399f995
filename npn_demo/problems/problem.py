"""A problem is what a solver gets to see, and the truth that it is judged by. This builds one from settings."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ..core import colour
from ..core.device import get_device, normal_like
from ..core.errors import InputError
from ..images.fit import fit_image
from ..networks.planes import BothWays, estimate
from ..networks.straight import as_values, measured_places
from ..networks.tiles import one_by_one
from ..nullspace import coverage, design_s, leakage
from ..nullspace.designs import DESIGNS, shipped_learned, stored_s
from ..operators import LinearMap, Operator, Shape
from ..operators.stack import least_squares
from ..tasks import Task
from ..tasks.sensing import MOST_NOISE, Sensing
from ..weights import store
from ..weights.checkpoint import Checkpoint
from .experiment import Experiment
from .own_weights import OwnWeights, by_role, check_channels, range_notes

_CHROMA_GAIN = 4.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Tensors have a batch axis of one. `truth` is None for a real measurement."""

    H: Operator
    S: Operator
    y: Tensor
    s_estimate: Tensor
    """G(y)."""
    linear: Tensor
    """The task's linear reconstruction."""
    truth: Tensor | None = None
    experiment: Experiment | None = None
    notes: Sequence[str] = ()
    """What was done to the input."""
    weights: dict[str, Checkpoint] = field(default_factory=dict)
    """The user's own checkpoints, by role."""
    window: tuple[slice, slice] = (slice(None), slice(None))
    """The rows and columns that belong to the picture. A real photo is solved for with a margin around it."""
    warnings: Sequence[str] = ()
    """Why the result may be wrong, as far as reading the measurement showed, and what to check."""
    picture: LinearMap | None = None
    """From images x to what a viewer sees, where that takes more than `H.visible`."""
    full_image: Tensor | None = None
    """The picture of a full scan that was undersampled. `truth` is then the x that explains that scan."""
    is_real: bool = False
    """Whether y comes from an instrument, and not from our own H."""

    @functools.cached_property
    def network(self) -> Tensor:
        """Network alone: the least-squares image from y and G(y)."""
        return least_squares(self.H, self.S, self.y, self.s_estimate)

    @functools.cached_property
    def s_truth(self) -> Tensor | None:
        return None if self.truth is None else self.S.A(self.truth)

    @functools.cached_property
    def g_error(self) -> float | None:
        """‖G(y) − Sx*‖²."""
        return None if self.s_truth is None else (self.s_estimate - self.s_truth).square().sum().item()

    @functools.cached_property
    def g_relative_error(self) -> float | None:
        """‖G(y) − Sx*‖ / ‖Sx*‖; None also where Sx* is zero."""
        if self.s_truth is None or self.g_error is None or (size := self.s_truth.norm().item()) < 1e-4:
            return None
        return self.g_error**0.5 / size

    @property
    def leakage(self) -> float:
        return leakage(self.H, self.S)

    @functools.cached_property
    def coverage(self) -> float | None:
        return None if self.truth is None else coverage(self.H, self.S, self.truth)

    @functools.cached_property
    def reference(self) -> Tensor | None:
        """The picture that PSNR and SSIM compare with."""
        if self.truth is None:
            return None
        return self.cropped(self.H.visible(self.truth) if self.full_image is None else self.full_image).clamp(0, 1)

    @property
    def has_general_g(self) -> bool:
        """Whether G can be asked about another H or y: a thinned, flipped or smaller one."""
        straight = any(own.header.recipe.architecture.is_straight for own in self.weights.values())
        return self.experiment is not None and self.experiment.oracle is None and not straight

    def shown(self, x: Tensor) -> Tensor:
        """A batch of the solver's images as real pictures, (K, C, H, W)."""
        return self.cropped((self.picture or self.H.visible)(x))

    def cropped(self, x: Tensor) -> Tensor:
        return x[..., self.window[0], self.window[1]]


def simulate(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Problem:
    """Measure `image` as `experiment` says, and ask G. `weights` are checkpoints to use in place of shipped ones."""
    if not isinstance(experiment, Experiment):
        raise InputError(f"Expected an Experiment, not {type(experiment).__name__}. Use Experiment(task=...).")
    experiment.task.check_size(experiment.side)
    truth = fit_image(image, experiment.task, experiment.side).to(get_device())[None]
    H = operator(experiment, (truth.shape[-2], truth.shape[-1]), truth.device)
    truth = experiment.task.unknowns(truth, experiment.seed)
    clean = H.A(truth)
    if experiment.snr is not None:
        experiment = experiment.replace(noise=_noise_at(experiment.snr, H, clean))
    y = clean + experiment.noise * H.measured(normal_like(clean, np.random.default_rng([experiment.seed, 1])))
    return pose(experiment, H, y, by_role(weights, experiment), truth)


def _noise_at(snr: float, H: Operator, clean: Tensor) -> float:
    """The σ for which 10·log₁₀(‖Hx‖² / E‖noise‖²) is `snr`."""
    power = clean.square().sum() / H.measured(torch.ones_like(clean)).square().sum()
    return float(f"{power.sqrt().item() * 10 ** (-snr / 20):.4g}")


@torch.no_grad()
def pose(
    experiment: Experiment, H: Operator, y: Tensor, weights: dict[str, Checkpoint], truth: Tensor | None
) -> Problem:
    """Add S and G(y) to a measurement."""
    check_channels(weights, H)
    G = predictor(experiment, weights)
    S = _s_for(H, experiment, G)
    if experiment.oracle is None:
        s_estimate, notes = project(G, experiment, H, S, y), range_notes(G, experiment, H)
    elif truth is None:
        raise InputError("The oracle needs the ground truth, and a real measurement has none. Leave oracle out.")
    else:
        s_estimate, notes = _oracle(S, truth, experiment), ["Oracle mode: G(y) is made from the ground truth."]
    if experiment.snr is not None:
        beyond = f" The networks were trained for at most {MOST_NOISE:g}." * (experiment.noise > MOST_NOISE)
        notes.append(f"An SNR of {experiment.snr:g} dB is noise of {experiment.noise:.2g} here.{beyond}")
    if S.rows == 0:
        notes.append("H measures everything. There is no null space, so NPN has nothing to add.")
    linear = _inverse(experiment.task, H, experiment.noise)(y)
    return Problem(H, S, y, s_estimate, linear, truth, experiment, (*experiment.task.notes(), *notes), weights)


def predictor(sensing: Sensing, weights: dict[str, Checkpoint]) -> Checkpoint:
    """The f of G = S·f: the user's own, or the shipped one."""
    if own := weights.get("g") or weights.get("direct"):
        return own
    return shipped_learned(sensing) if sensing.design == "learned" else shipped_g(sensing.task.networks)


def shipped_g(family: str) -> Checkpoint:
    return store.shipped(f"g-{family}")


@torch.no_grad()
def project(checkpoint: Checkpoint, sensing: Sensing, H: Operator, S: Operator, y: Tensor) -> Tensor:
    """G(y)."""
    if not checkpoint.header.recipe.architecture.is_straight:
        return S.A(predict(checkpoint, sensing, H, y))
    _check_own_operators(checkpoint, H, S)
    G, back = checkpoint.network(y.device), _inverse(sensing.task, H, sensing.noise)
    planes = y.split(1, dim=1) if sensing.task.photographic else [y]
    return torch.cat([as_values(G(plane, H, back, sensing.noise), S) for plane in planes], dim=1)


def _check_own_operators(checkpoint: Checkpoint, H: Operator, S: Operator) -> None:
    """A straight G's outputs mean nothing for another H or S. Many settings give the same ones, so they are tried."""
    trained, dense = checkpoint.header.recipe.sensing, checkpoint.header.recipe.architecture.dense
    assert trained is not None and dense is not None
    own = operator(trained, (trained.side, trained.side), H.home)
    same = _alike(H, own) and _alike(S, _s_for(own, trained, checkpoint))
    if not same or dense != (trained.side**2, measured_places(S).sum()):
        settings = ", ".join(f"{name}={str(value)[:16]}" for name, value in trained.flat().items() if name != "noise")
        raise InputError(
            f"This G maps straight to the values of one S for one H, on square images: {settings}. "
            "Use those settings, train it again for these, or use a cascade, which serves every H and S."
        )


def _alike(A: Operator, B: Operator) -> bool:
    if A.img_size != B.img_size:
        return False
    a, b = A.A(A.probe()), B.A(A.probe())
    return a.shape == b.shape and bool((a - b).norm() <= 1e-4 * b.norm())


@torch.no_grad()
def predict(checkpoint: Checkpoint, sensing: Sensing, H: Operator, y: Tensor) -> Tensor:
    """f(y, H), the image whose projection is G(y). A straight G has none."""
    f, noise, recipe = checkpoint.network(y.device), sensing.noise, checkpoint.header.recipe
    if sensing.task.photographic and recipe.sensing is None and recipe.architecture.kind == "cascade":
        f = BothWays(f)  # photos have no upright, and this f has met every kernel in every direction
    if not sensing.task.photographic or y.shape[1] == 1 or recipe.architecture.channels == 3:
        return estimate(f, recipe.architecture.channels, y, H, _inverse(sensing.task, H, noise), noise)
    # Colour differences are faint. Amplified, noise and all, they look like the grey photos that f knows.
    noise *= colour.NOISE_SCALE
    gain = min(_CHROMA_GAIN, 0.1 / max(noise, 1e-6))
    brightness, chroma = colour.split(y).split([1, 2])
    brightness = f(brightness, H, _inverse(sensing.task, H, noise), noise)
    back = _inverse(sensing.task, H, gain * noise)
    chroma = one_by_one(lambda planes: f(planes, H, back, gain * noise), H.shape, 0.5 + gain * (chroma - 0.5))
    return colour.merge(torch.cat([brightness, 0.5 + (chroma - 0.5) / gain]))


def operator(sensing: Sensing, shape: Shape, device: torch.device) -> Operator:
    """H. Equal settings share one, with all that has been worked out about it."""
    return _operator(sensing.task, shape, sensing.seed if sensing.task.seeded else 0, device)


@functools.lru_cache(maxsize=8)
def _operator(task: Task, shape: Shape, seed: int, device: torch.device) -> Operator:
    return task.operator(shape, seed, device)


@functools.lru_cache(maxsize=8)
def _inverse(task: Task, H: Operator, noise: float) -> LinearMap:
    return task.inverse(H, noise)


def _s_for(H: Operator, sensing: Sensing, G: Checkpoint) -> Operator:
    """The S that was learned with G, if that is asked for; or else the design's."""
    learned = G.rows is not None and G.header.recipe.sensing and G.header.recipe.sensing.design == sensing.design
    return stored_s(H, G) if learned else _designed(H, sensing)


def _designed(H: Operator, sensing: Sensing) -> Operator:
    """S. Settings that differ only in what its design ignores share one."""
    seed = sensing.seed if DESIGNS[sensing.design].seeded else 0
    return _design(H, sensing.sensing().replace(noise=0, seed=seed), store.edition())


@functools.lru_cache(maxsize=8)
def _design(H: Operator, sensing: Sensing, edition: object) -> Operator:
    return design_s(H, sensing)


def _oracle(S: Operator, truth: Tensor, experiment: Experiment) -> Tensor:
    exact, error = S.A(truth), S.A(normal_like(truth, np.random.default_rng([experiment.seed, 5])))
    return exact + (experiment.oracle or 0) * exact.norm() / error.norm().clamp_min(1e-12) * error
