"""From an experiment to a problem: `simulated` measures an image, and `pose` adds S and G(y) to any measurement.

G is a shipped network or the user's own. Theirs is refused where it cannot work, and gets a note where it may not.
"""

import functools
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..checkpoints import published, store, tasks_of
from ..checkpoints.checkpoint import Checkpoint, load_checkpoint
from ..checkpoints.predictor import Model, Network, predict, predict_together, shipped_g
from ..core.device import get_device, in_batches, items_at_once, normal_like
from ..core.errors import InputError
from ..core.files import AnyPath
from ..core.notes import Note, NoteKind
from ..io.fit import fit_image
from ..modalities.measurement import Measurement, blank_warnings
from ..networks import measured_places, scatter_values
from ..nullspace import DESIGNS, design_s, shipped_learned, stored_s
from ..operators import Operator, images_for, upright, weighted_energy, white_noise
from ..tasks import Sensing, shared_inverse, shared_operator
from ..tasks.custom import checked_images
from .experiment import Experiment, checked
from .problem import Problem

_One = Network | AnyPath | nn.Module
OwnWeights = _One | Sequence[_One]
_SAME_NOISE = 0.01
"""A G that was trained at one noise level is taken to suit those this near to it. Chosen by hand."""

ORACLE = NoteKind("Oracle mode: G(y) is made from the ground truth.")
NO_NULL_SPACE = NoteKind("H measures everything. There is no null space, so NPN has nothing to add.", of_one_slice=True)
OUT_OF_RANGE = NoteKind("Outside G's range: it was trained for {limit}, so trust it less here.")
_SNR = NoteKind("An SNR of {snr:g} dB is noise of {noise:.2g} here.")
_BEYOND_TRAINING = NoteKind("The networks were trained for noise of at most {most:g}.")


def simulate(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Problem:
    """Measure an image as an experiment says, and ask G about it.

    Args:
        experiment: The task, the design of S, the size and the noise.
        image: (C, H, W) in [0, 1], as `load_image` gives it, or an array. It is resized to the experiment's size.
        weights: Checkpoints or their paths, in place of shipped ones; or a DeepInverse `Reconstructor`, as the f of
            G = S·f.

    Returns:
        A `Problem`, for `solve` or `stream_problem`.

    Example:
        >>> problem = npn.simulate(npn.Experiment(npn.CT(angles=40)), npn.load_sample("chest-heart"))
        >>> problem.g_relative_error < 0.5
        True
    """
    measurement = simulated(checked(experiment), image)
    return pose(experiment, measurement, by_role(weights, experiment))


@torch.no_grad()
def simulated(experiment: Experiment, image: Tensor | np.ndarray) -> Measurement:
    """y = Hx + noise, for the image at the experiment's size."""
    task = experiment.task
    task.check_size(experiment.side)
    picture = fit_image(image, task, experiment.side).to(get_device())[None]
    H, truth = shared_operator(task, picture, experiment.seed), task.unknowns(picture, experiment.seed)
    clean, noise, notes = H.A(truth), experiment.noise, [*task.notes()]
    if experiment.snr is not None:
        # The σ for which 10·log₁₀(‖Hx‖² / E‖noise‖²) is the SNR.
        power = clean.square().sum() / H.measured(torch.ones_like(clean)).square().sum()
        noise = float(f"{power.sqrt().item() / H.scale * 10 ** (-experiment.snr / 20):.4g}")
        notes.append(_SNR(snr=experiment.snr, noise=noise))
        if noise > task.trained_for.noise:
            notes.append(_BEYOND_TRAINING(most=task.trained_for.noise))
    y = clean + noise * white_noise(H, clean, np.random.default_rng([experiment.seed, 1]))
    remarks = (*notes, *blank_warnings(picture), *H.warnings)
    return Measurement.of(task, H, y, noise, origin="simulation", truth=truth, remarks=remarks)


@torch.no_grad()
def pose(
    experiment: Experiment,
    measurement: Measurement,
    weights: Mapping[str, Network],
    S: Operator | None = None,
    s_estimate: Tensor | None = None,
    image: Tensor | None = None,
) -> Problem:
    """Design S and compute G(y). Only the oracle reads the truth.

    Args:
        weights: The user's own networks, by role.
        S, s_estimate, image: If given, they take the place of the experiment's design, of G(y), and of f(y, H).
    """
    H, y, notes = measurement.H, measurement.y, [*measurement.remarks]
    G = _network(experiment, measurement, weights)
    S, f, f_image = _s_for(H, experiment, G) if S is None else S, None, None
    if experiment.oracle is not None:
        s_estimate = _oracle(S, measurement.truth, experiment)
        notes.append(ORACLE())
    elif s_estimate is None:
        notes += _range_notes(G, experiment, measurement)
        if isinstance(G, Checkpoint) and G.header.recipe.architecture.is_straight:
            s_estimate = _straight(G, measurement, S)
        else:
            f_image = predict(G, measurement.task, measurement.noise, H, y) if image is None else image
            s_estimate, f = S.A(f_image), G
    if S.rows == 0:
        notes.append(NO_NULL_SPACE())
    known: dict[str, Any] = {each.name: getattr(measurement, each.name) for each in fields(Measurement)}
    known["remarks"] = tuple(dict.fromkeys(notes))  # a problem that is posed again has some of them already
    return Problem(**known, S=S, s_estimate=s_estimate, experiment=experiment, weights=weights, f=f, f_image=f_image)


def pose_all(
    experiment: Experiment, measurements: Sequence[Measurement], weights: Mapping[str, Network]
) -> list[Problem]:
    """`pose` for each measurement. G takes them in batches."""
    found = zip(measurements, images_of(experiment, measurements, weights), strict=True)
    return [pose(experiment, measurement, weights, image=image) for measurement, image in found]


def images_of(
    experiment: Experiment, measurements: Sequence[Measurement], weights: Mapping[str, Network]
) -> Sequence[Tensor | None]:
    """The `image` for `pose` of each measurement, from few calls of G. It is None where G must be asked alone."""
    batches: dict[tuple[Checkpoint, Hashable], list[Measurement]] = defaultdict(list)
    for each in measurements if experiment.oracle is None and experiment.design != "learned" else ():
        G = _network(experiment, each, weights)
        if isinstance(G, Checkpoint) and (key := _batch_key(G, each)) is not None:
            batches[G, key].append(each)
    images: dict[Measurement, Tensor] = {}
    for (G, _), alike in batches.items():
        for batch in in_batches(alike, items_at_once(alike[0].linear)):
            noises, Hs, ys = zip(*((each.noise, each.H, each.y) for each in batch), strict=True)
            if len({*zip(noises, Hs, strict=True)}) == 1:
                found = predict(G, batch[0].task, noises[0], Hs[0], torch.cat(ys))
            else:
                found = predict_together(G, batch[0].task, noises, Hs, ys)
            images.update(zip(batch, found.split(1), strict=True))
    return [images.get(each) for each in measurements]


def _batch_key(G: Checkpoint, measurement: Measurement) -> Hashable | None:
    """A key that is equal for the measurements that G can take in one batch, or None if it takes this one alone."""
    task, H, shape = measurement.task, measurement.H, measurement.linear.shape
    network = G.header.recipe.architecture
    if network.is_straight or shape[1] not in (H.img_size[0], network.channels):  # a grey G batches a photo's colours
        return None
    if task.mixes_channels or network.kind not in ("deep", "cascade"):
        return task, H, measurement.noise, shape
    # Each slice of a scan may have its own H. G is turned to suit some of CT's, which then cannot share a batch.
    return task, type(H).__name__ if upright(H) is None else H, shape, measurement.y.shape


def _network(experiment: Experiment, measurement: Measurement, weights: Mapping[str, Network]) -> Network:
    """The network behind G: the user's own, a published one, or a shipped one."""
    recipes = [own.header.recipe for own in weights.values() if isinstance(own, Checkpoint)]
    if not measurement.H.is_complex and any(recipe.architecture.channels == 2 for recipe in recipes):
        raise InputError("These weights are for complex MRI. Use them on a real scan, or with more than one coil.")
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
    """G(y) from a network that outputs Sx directly, and so serves only the H and S that it was trained for.

    Different settings can give the same operators, so the operators themselves are compared.
    """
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
    G = checkpoint.network(y.device)
    planes = y.split(1, dim=1) if task.photographic and not task.mixes_channels else [y]
    return torch.cat([scatter_values(G(plane, H, shared_inverse(task, H, noise), noise), S) for plane in planes], dim=1)


def _alike(A: Operator, B: Operator) -> bool:
    """Whether two operators agree on a random image."""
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
    """Sx* plus random values of the relative size that the experiment asks for."""
    if truth is None:
        raise InputError("The oracle needs the ground truth, and a real measurement has none. Leave oracle out.")
    exact, error = S.A(truth), S.A(normal_like(truth, np.random.default_rng([experiment.seed, 5])))
    scale = (weighted_energy(S, exact) / weighted_energy(S, error).clamp_min(1e-24)).sqrt()
    return exact + (experiment.oracle or 0) * scale * error


def by_role(weights: OwnWeights | None, sensing: Sensing) -> dict[str, Network]:
    """Open and check the user's checkpoints. A DeepInverse `Reconstructor` serves as the f of G."""
    found: dict[str, Network] = {}
    for item in [] if weights is None else weights if isinstance(weights, list | tuple) else [weights]:
        if isinstance(item, str | os.PathLike | Checkpoint):
            checkpoint = item if isinstance(item, Checkpoint) else load_checkpoint(item)
            check_suits(checkpoint, sensing)
            found[checkpoint.header.recipe.role] = checkpoint
        elif callable(item) and not isinstance(item, type):
            found["g"] = item if isinstance(item, Model) else Model(item, type(item).__name__ == "RAM")
        else:
            raise InputError(
                f"weights takes a checkpoint, its path or a DeepInverse Reconstructor, not {type(item).__name__}."
            )
    return found


def images_of_g(physics: object, images: str | None, G: object) -> str:
    """The kind of images: as the user said, or else as G's checkpoint or the class of the physics suggests."""
    if images is not None:
        return checked_images(images)
    if not isinstance(G, Checkpoint):
        return images_for(physics)
    recipe = G.header.recipe
    task = recipe.sensing.task if recipe.sensing else tasks_of(recipe.family)[0]
    return task.family if task.scan else images_for(physics)


def check_suits(checkpoint: Checkpoint, sensing: Sensing) -> None:
    """Raise `InputError` if the checkpoint is for another task, or has an S that was learned for other settings."""
    recipe = checkpoint.header.recipe
    trained = recipe.sensing
    tasks = [type(trained.task)] if trained else tasks_of(recipe.family)
    # An f needs only H and its adjoint, so any may be tried on an H of the user's own.
    is_general = not sensing.task.trained_for.this_operator
    is_prior = recipe.role in ("denoiser", "diffusion")
    if sensing.task.name not in [task().name for task in tasks] and not (is_prior or is_general):
        raise InputError(
            f"These weights were trained for {' and '.join(task.title for task in tasks)}, not {sensing.task.title}. "
            "Choose that task, or other weights."
        )
    if trained and checkpoint.rows is not None and sensing.design == "learned":
        p_ratio = trained.p_ratio or trained.task.default_p_ratio
        if (trained.task, trained.side, p_ratio) != (sensing.task, sensing.side, sensing.p_ratio or p_ratio):
            raise InputError(
                f"This S was learned for {_in_words(trained)} and p_ratio={p_ratio:g}. "
                "Use those settings, or train again."
            )


def _range_notes(G: Network, sensing: Sensing, measurement: Measurement) -> list[Note]:
    """Notes for an experiment outside what this G was trained on."""
    if not isinstance(G, Checkpoint):
        return []
    trained, task, limits = G.header.recipe.sensing, measurement.nearest_task, measurement.untrained
    if trained is not None:
        same_mask = trained.task == task and (trained.seed == sensing.seed or not task.seeded)
        # A real photo has a size of its own, and a margin.
        side = sensing.side if task.photographic else max(measurement.H.shape)
        same = same_mask and trained.side == side and trained.design == sensing.design
        limits = () if same and abs(trained.noise - measurement.noise) <= _SAME_NOISE else (_in_words(trained),)
    return [OUT_OF_RANGE(limit=limit) for limit in limits]


def _in_words(sensing: Sensing) -> str:
    task = sensing.task.model_dump(exclude={"name", *sensing.task.unused()})
    values = {**task, "s_design": sensing.design, "size": sensing.side, "noise": sensing.noise, "seed": sensing.seed}
    return ", ".join(f"{name}={str(value)[:16]}" for name, value in values.items())
