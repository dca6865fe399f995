"""Whether a checkpoint suits an experiment: refusals for what cannot work, and notes for what may not."""

import os
from collections.abc import Mapping, Sequence

from torch import nn

from ..checkpoints.checkpoint import Checkpoint, load_checkpoint
from ..checkpoints.predictor import Model, Network
from ..checkpoints.recipe import tasks_of
from ..core.errors import InputError
from ..core.files import AnyPath
from ..core.notes import Note, NoteKind
from ..modalities.measurement import Measurement
from ..operators import Operator, images_for
from ..tasks import COMPLEX, Sensing
from ..tasks.custom import checked_images, scan_images

_One = Network | AnyPath | nn.Module
OwnWeights = _One | Sequence[_One]
OUT_OF_RANGE = NoteKind("Outside G's range: it was trained for {limit}, so trust it less here.")
_SAME_NOISE = 0.01
"""A G that was trained at one noise level is taken to suit those this near to it. Chosen by hand."""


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
    trained = G.header.recipe
    family = trained.sensing.task.family if trained.sensing else trained.family.replace(COMPLEX, "mri")
    return scan_images(family) or images_for(physics)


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


def check_channels(weights: Mapping[str, Network], H: Operator) -> None:
    checkpoints = [own for own in weights.values() if isinstance(own, Checkpoint)]
    if not H.is_complex and any(own.header.recipe.architecture.channels == 2 for own in checkpoints):
        raise InputError("These weights are for complex MRI. Use them on a real scan, or with more than one coil.")


def range_notes(G: Network, sensing: Sensing, measurement: Measurement) -> list[Note]:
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
