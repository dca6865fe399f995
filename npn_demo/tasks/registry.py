"""The table `TASKS`, which the page, the command line, links and the tests all read."""

from collections.abc import Callable
from typing import Any

from ..core.errors import InputError, unknown
from .base import Task
from .ct import CT
from .custom import Custom, task_from
from .deblur import Deblur
from .inpainting import Inpainting
from .mri import MRI
from .single_pixel import SinglePixel
from .super_resolution import SuperResolution

TASKS: dict[str, type[Task]] = {
    task.model_fields["name"].default: task for task in (MRI, Deblur, SuperResolution, CT, SinglePixel, Inpainting)
}


def shipped_tasks() -> list[type[Task]]:
    """The tasks that were not made by `define_task`."""
    return [kind for kind in TASKS.values() if not issubclass(kind, Custom)]


def task_named(name: object) -> type[Task]:
    """The task that a link, an upload or a saved run names. No code is ever loaded for it."""
    if not isinstance(name, str) or name not in TASKS:
        raise InputError(f"{unknown('task', name, TASKS)} For a task of your own, use --load FILE.py.")
    return TASKS[name]


def define_task(name: str, images: str = "photos") -> Callable[[Callable[..., Any]], type[Task]]:
    """Turn a function that builds H into a task like any other.

    The function takes the image's shape, (C, H, W), and any settings, each with a default. Those become controls,
    flags and link parameters; `Literal` gives choices, and `Annotated[float, Field(ge=0, le=1)]` a slider. It returns
    a DeepInverse `LinearPhysics`, or a linear function of x, (B, C, H, W), whose adjoint comes from autograd. H may
    have any norm and complex values. What it draws at random follows the experiment's seed.

    Args:
        name: What `--task`, links and saved runs call it. `npn-demo --load FILE.py` offers it to every command.
        images: `photos`, in colour or grey; or `mri` or `ct`, which are grey squares. It picks the networks.

    Example:
        >>> @npn.define_task("coded-aperture")
        ... def CodedAperture(shape, share: float = 0.5):
        ...     code = torch.rand(shape[1:]) < share
        ...     return lambda x: torch.nn.functional.avg_pool2d(code * x, 2)
        >>> npn.Experiment(task=CodedAperture(share=0.3)).task.share
        0.3
    """

    def define(function: Callable[..., Any]) -> type[Task]:
        if name in TASKS and TASKS[name] in shipped_tasks():
            raise InputError(f"{name!r} is the name of a task that ships. Choose another.")
        TASKS[name] = task_from(function, name, images)
        return TASKS[name]

    if not isinstance(name, str):
        raise InputError('Give the task a name, as in @npn.define_task("my-camera").')
    return define
