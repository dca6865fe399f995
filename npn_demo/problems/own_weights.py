"""Whether a checkpoint suits an experiment: refusals for what cannot work, and notes for what may not."""

from collections.abc import Sequence

from ..core.errors import InputError
from ..core.files import AnyPath
from ..operators import Operator
from ..tasks import Task
from ..tasks.sensing import Sensing
from ..weights.checkpoint import Checkpoint, load_checkpoint
from ..weights.recipe import tasks_of

OwnWeights = Checkpoint | AnyPath | Sequence[Checkpoint | AnyPath]


def by_role(weights: OwnWeights | None, sensing: Sensing) -> dict[str, Checkpoint]:
    """Open and check the user's checkpoints."""
    given = [] if weights is None else weights if isinstance(weights, list | tuple) else [weights]
    checkpoints = [item if isinstance(item, Checkpoint) else load_checkpoint(item) for item in given]  # type: ignore[arg-type]
    for checkpoint in checkpoints:
        check_suits(checkpoint, sensing)
    return {checkpoint.header.recipe.role: checkpoint for checkpoint in checkpoints}


def check_suits(checkpoint: Checkpoint, sensing: Sensing) -> None:
    recipe = checkpoint.header.recipe
    trained = recipe.sensing
    tasks = [type(trained.task)] if trained else tasks_of(recipe.family)
    if sensing.task.name not in [task().name for task in tasks] and recipe.role not in ("denoiser", "diffusion"):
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


def check_channels(weights: dict[str, Checkpoint], H: Operator) -> None:
    if not H.is_complex and any(own.header.recipe.architecture.channels == 2 for own in weights.values()):
        raise InputError("These weights are for complex MRI. Use them on a real scan, or with more than one coil.")


def range_notes(checkpoint: Checkpoint, sensing: Sensing, H: Operator) -> list[str]:
    """Warnings for an experiment outside what this G was trained on."""
    trained, task = checkpoint.header.recipe.sensing, sensing.task
    if trained is None:
        limits = [_other_sizes(task, max(H.shape)), task.outside_training(H)]
    else:
        same_mask = trained.task == task and (trained.seed == sensing.seed or not task.seeded)
        side = sensing.side if task.photographic else max(H.shape)  # a real photo has a size of its own, and a margin
        same = same_mask and trained.side == side and trained.design == sensing.design
        limits = [None if same and abs(trained.noise - sensing.noise) <= 0.01 else _in_words(trained)]
    return [f"Outside G's range: it was trained for {limit}, so trust it less here." for limit in limits if limit]


def _other_sizes(task: Task, side: int) -> str | None:
    """A large photo is only more of the crops that G learned from. A large scan shows its object at another scale."""
    low, high = task.trained_sizes
    if task.photographic:
        return None if side >= low else f"sizes of {low} and more"
    return None if low <= side <= high else f"sizes {low} to {high}"


def _in_words(sensing: Sensing) -> str:
    task = sensing.task.model_dump(exclude={"name", *sensing.task.unused()})
    values = {**task, "s_design": sensing.design, "size": sensing.side, "noise": sensing.noise, "seed": sensing.seed}
    return ", ".join(f"{name}={str(value)[:16]}" for name, value in values.items())
