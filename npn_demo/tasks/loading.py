"""Running a user's file of tasks. Only the host's `--load` and `NPN_LOAD` call this."""

import importlib.util
import os
import sys
import traceback
from collections.abc import Iterable
from importlib.machinery import SourceFileLoader
from pathlib import Path

from ..core.errors import InputError
from ..core.files import AnyPath, check_file
from ..core.limits import FILE_BYTES
from .registry import TASKS

loaded: list[Path] = []
"""The files that have been run, which `deploy` copies."""


def load_tasks(paths: Iterable[AnyPath] = ()) -> None:
    """Run each of `paths`, and each file that `NPN_LOAD` names, unless that has been done."""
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
