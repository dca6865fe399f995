"""The table `TASKS`, which the page, the command line, links and the tests all read; and how users add to it."""

import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Iterable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from ..core.errors import InputError, unknown
from ..core.files import AnyPath, check_file
from ..core.limits import FILE_BYTES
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


loaded: list[Path] = []
"""The files that have been run, which `deploy` copies."""


def load_tasks(paths: Iterable[AnyPath] = ()) -> None:
    """Run each of `paths`, and each file that `NPN_LOAD` names, once. No link or upload may ever lead here."""
    for path in (*filter(None, os.environ.get("NPN_LOAD", "").split(os.pathsep)), *paths):
        file = check_file(path, FILE_BYTES).resolve()
        if file not in loaded:
            _run(file)
            loaded.append(file)


def _run(file: Path) -> None:
    """Run `file` as an imported module, so that its `__main__` block is skipped and its tasks can be pickled."""
    name, before = f"npn_loaded_{len(loaded)}", dict(TASKS)
    spec = importlib.util.spec_from_loader(name, loader := SourceFileLoader(name, str(file)))
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    sys.path.append(str(file.parent))
    try:
        loader.exec_module(module)
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        where = f", line {lines[-1]}" if lines else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"Cannot load {file.name!r}{where}: {kind}{error}") from error
    if before == TASKS:
        raise InputError(f'{file.name!r} defines no task. Put @npn.define_task("name") on a function that builds H.')
