"""What every other layer uses: errors, notes, limits, files and outputs, the device, settings, colour and metrics.

The names exported here need no PyTorch, so that `npn-demo --help` starts quickly.
"""

import os
from importlib import import_module
from types import ModuleType

from .errors import InputError
from .files import json_in, packaged, read_text, sha256
from .outputs import Output, OutputKind

__all__ = ["InputError", "Output", "OutputKind", "import_spaces", "json_in", "packaged", "read_text", "sha256"]


def import_spaces() -> ModuleType | None:
    """On a ZeroGPU Space, import `spaces` and keep this process on the CPU. Elsewhere, return None.

    It must be imported before anything asks about CUDA. It makes PyTorch report a GPU, which only its forks can use.
    """
    if os.environ.get("SPACES_ZERO_GPU", "").lower() not in ("1", "t", "true"):
        return None
    os.environ["NPN_DEVICE"] = "cpu"
    return import_module("spaces")


# PyTorch's threads spin for milliseconds while they wait for one another, which starves the one that they wait for
# when other programs hold the cores. OpenMP reads these as PyTorch loads, and this package is imported before that.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    os.environ.setdefault("KMP_BLOCKTIME", "1")

# This runs before every other part of the package and before a user's file of tasks, however the app was started.
import_spaces()
