"""A problem is what a solver gets to see, and the truth that it is judged by. This builds one from settings."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from . import colour
from .checkpoint import Checkpoint
from .device import get_device, normal_like
from .errors import InputError
from .experiment import Experiment
from .images.fit import fit_image
from .nullspace import coverage, design_s, leakage
from .nullspace.designs import DESIGNS, shipped_learned, stored_s
from .operators import LinearMap, Operator, Shape
from .operators.phased import PhasedFourier
from .operators.stack import least_squares
from .own_weights import OwnWeights, by_role, range_notes
from .sensing import Sensing
from .tasks import Task
from .weights import store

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
    """Choices that were made for the user, and warnings."""
    weights: dict[str, Checkpoint] = field(default_factory=dict)
    """The user's own checkpoints, by role."""
    window: tuple[slice, slice] = (slice(None), slice(None))
    """The rows and columns that belong to the picture. A real photo is solved for with a margin around it."""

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

    def shown(self, x: Tensor) -> Tensor:
        return x[..., self.window[0], self.window[1]]


def simulate(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Problem:
    """Measure `image` as `experiment` says, and ask G. `weights` are checkpoints to use in place of shipped ones."""
    if not isinstance(experiment, Experiment):
        raise InputError(f"Expected an Experiment, not {type(experiment).__name__}. Use Experiment(task=...).")
    truth = fit_image(image, experiment.task, experiment.side).to(get_device())[None]
    H = operator(experiment, (truth.shape[-2], truth.shape[-1]), truth.device)
    clean = H.A(truth)
    y = clean + experiment.noise * H.measured(normal_like(clean, np.random.default_rng([experiment.seed, 1])))
    return pose(experiment, H, y, by_role(weights, experiment), truth)


@torch.no_grad()
def pose(
    experiment: Experiment, H: Operator, y: Tensor, weights: dict[str, Checkpoint], truth: Tensor | None
) -> Problem:
    """Add S and G(y) to a measurement."""
    G = predictor(experiment, weights)
    if experiment.design == "learned" and G.rows is not None:
        S: Operator = stored_s(H, G)
    elif isinstance(H, PhasedFourier):
        S = H.with_samples(_designed(H.plain, experiment))
    else:
        S = _designed(H, experiment)
    if experiment.oracle is None:
        s_estimate, notes = S.A(predict(G, experiment, H, y)), range_notes(G, experiment, H)
    elif truth is None:
        raise InputError("The oracle needs the ground truth, and a real measurement has none. Leave oracle out.")
    else:
        s_estimate, notes = _oracle(S, truth, experiment), ["Oracle mode: G(y) is made from the ground truth."]
    if S.rows == 0:
        notes.append("H measures everything. There is no null space, so NPN has nothing to add.")
    linear = _inverse(experiment.task, H, experiment.noise)(y)
    return Problem(H, S, y, s_estimate, linear, truth, experiment, tuple(notes), weights)


def predictor(sensing: Sensing, weights: dict[str, Checkpoint]) -> Checkpoint:
    """The f of G = S·f: the user's own, or the shipped one."""
    if own := weights.get("g") or weights.get("direct"):
        return own
    return shipped_learned(sensing) if sensing.design == "learned" else shipped_g(sensing.task.family)


def shipped_g(family: str) -> Checkpoint:
    return store.shipped(f"g-{family}")


@torch.no_grad()
def predict(checkpoint: Checkpoint, sensing: Sensing, H: Operator, y: Tensor) -> Tensor:
    """f(y, H), the image whose projection is G(y)."""
    f, noise = checkpoint.network(y.device), sensing.noise
    if not sensing.task.photographic or y.shape[1] == 1:
        return f(y, H, _inverse(sensing.task, H, noise), noise)
    # Colour differences are faint. Amplified, noise and all, they look like the grey photos that f knows.
    noise *= colour.NOISE_SCALE
    gain = min(_CHROMA_GAIN, 0.1 / max(noise, 1e-6))
    brightness, chroma = colour.split(y).split([1, 2])
    brightness = f(brightness, H, _inverse(sensing.task, H, noise), noise)
    chroma = f(0.5 + gain * (chroma - 0.5), H, _inverse(sensing.task, H, gain * noise), gain * noise)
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
