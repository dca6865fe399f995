"""The one function that makes a problem: it adds S and G(y) to a measurement of any origin."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..checkpoints import published, store
from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.predictor import Network, predict, predict_together, shipped_g
from ..core.device import normal_like
from ..core.errors import InputError
from ..modalities.measurement import Measurement
from ..networks import measured_places, scatter_values
from ..nullspace import DESIGNS, design_s, shipped_learned, stored_s
from ..operators import Operator, weighted_energy
from ..tasks import Sensing, shared_inverse, shared_operator
from .experiment import Experiment
from .own_weights import check_channels, range_notes
from .problem import Problem


@torch.no_grad()
def pose(
    experiment: Experiment,
    measurement: Measurement,
    weights: Mapping[str, Network],
    S: Operator | None = None,
    s_estimate: Tensor | None = None,
    image: Tensor | None = None,
) -> Problem:
    """`S` and `s_estimate` take the place of the experiment's design and of G(y), and `image` of f(y, H).

    G never sees the truth.
    """
    H, y, notes = measurement.H, measurement.y, [*measurement.notes]
    check_channels(weights, H)
    G = _network(experiment, measurement, weights)
    S, f, f_image = _s_for(H, experiment, G) if S is None else S, None, None
    if experiment.oracle is not None:
        s_estimate = _oracle(S, measurement.truth, experiment)
        notes.append("Oracle mode: G(y) is made from the ground truth.")
    elif s_estimate is None:
        notes += range_notes(G, experiment, measurement)
        if isinstance(G, Checkpoint) and G.header.recipe.architecture.is_straight:
            s_estimate = _straight(G, measurement, S)
        else:
            f_image = predict(G, measurement.task, measurement.noise, H, y) if image is None else image
            s_estimate, f = S.A(f_image), G
    if S.rows == 0:
        notes.append("H measures everything. There is no null space, so NPN has nothing to add.")
    known: dict[str, Any] = {each.name: getattr(measurement, each.name) for each in fields(Measurement)}
    known["notes"] = tuple(dict.fromkeys(notes))  # a problem that is posed again has some of them already
    return Problem(**known, S=S, s_estimate=s_estimate, experiment=experiment, weights=weights, f=f, f_image=f_image)


def images_of(
    experiment: Experiment, slices: Sequence[Measurement], weights: Mapping[str, Network]
) -> Sequence[Tensor | None]:
    """f(y, H) for slices of one shape, for `pose`, if the shipped G can take them together."""
    first = slices[0]
    if len(slices) == 1 or not first.task.scan or first.task.mixes_channels:
        return [None] * len(slices)
    if _network(experiment, first, weights) is not (G := shipped_g(first.networks)):
        return [None] * len(slices)
    noises, Hs, ys = zip(*((each.noise, each.H, each.y) for each in slices), strict=True)
    return predict_together(G, first.task, noises, Hs, ys).split(1)


def _network(experiment: Experiment, measurement: Measurement, weights: Mapping[str, Network]) -> Network:
    """The user's own, a published one, or the shipped one."""
    if own := weights.get("g") or weights.get("direct"):
        return own
    if experiment.design == "learned":
        return shipped_learned(experiment)
    if experiment.predictor == "small":
        if not store.has(name := f"twin-{measurement.networks}"):
            raise InputError("No small G ships for CT or for MRI with coils. Use the shipped one.")
        return store.shipped(name)
    if experiment.predictor != "shipped":
        return published.predictor(experiment.predictor, measurement.y.device)
    return shipped_g(measurement.networks)


def _straight(checkpoint: Checkpoint, measurement: Measurement, S: Operator) -> Tensor:
    """A straight G's outputs mean nothing for another H or S. Many settings give the same ones, so they are tried."""
    H, y, task, noise = measurement.H, measurement.y, measurement.task, measurement.noise
    trained, dense = checkpoint.header.recipe.sensing, checkpoint.header.recipe.architecture.dense
    assert trained is not None and dense is not None
    own = shared_operator(trained.task, y.new_empty(1, trained.side, trained.side), trained.seed)
    same = _alike(H, own) and _alike(S, _s_for(own, trained, checkpoint))
    if not same or dense != (trained.side**2, measured_places(S).sum()):
        settings = ", ".join(f"{name}={str(value)[:16]}" for name, value in trained.flat().items() if name != "noise")
        raise InputError(
            f"This G maps straight to the values of one S for one H, on square images: {settings}. "
            "Use those settings, train it again for these, or use a cascade, which serves every H and S."
        )
    G, planes = (
        checkpoint.network(y.device),
        y.split(1, dim=1) if task.photographic and not task.mixes_channels else [y],
    )
    return torch.cat([scatter_values(G(plane, H, shared_inverse(task, H, noise), noise), S) for plane in planes], dim=1)


def _alike(A: Operator, B: Operator) -> bool:
    if A.img_size != B.img_size:
        return False
    a, b = A.A(A.probe()), B.A(A.probe())
    return a.shape == b.shape and bool((a - b).norm() <= 1e-4 * b.norm())


def _s_for(H: Operator, sensing: Sensing, G: Network) -> Operator:
    """The S that was learned with G, if that is asked for; or else the design's."""
    if isinstance(G, Checkpoint) and G.rows is not None:
        trained = G.header.recipe.sensing
        if trained and trained.design == sensing.design:
            return stored_s(H, G)
    # Settings that differ only in what the design ignores share one S.
    seed = sensing.seed if DESIGNS[sensing.design].seeded else 0
    return _design(H, Sensing(sensing.task, sensing.design, sensing.p_ratio, sensing.size, 0, seed), store.edition())


@functools.lru_cache(maxsize=8)
def _design(H: Operator, sensing: Sensing, edition: object) -> Operator:
    return design_s(H, sensing)


def _oracle(S: Operator, truth: Tensor | None, experiment: Experiment) -> Tensor:
    if truth is None:
        raise InputError("The oracle needs the ground truth, and a real measurement has none. Leave oracle out.")
    exact, error = S.A(truth), S.A(normal_like(truth, np.random.default_rng([experiment.seed, 5])))
    return (
        exact
        + (experiment.oracle or 0)
        * (weighted_energy(S, exact) / weighted_energy(S, error).clamp_min(1e-24)).sqrt()
        * error
    )
