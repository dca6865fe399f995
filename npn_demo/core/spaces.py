"""The `spaces` package of a ZeroGPU Space, which must be imported before anything asks PyTorch about CUDA."""

import os
from importlib import import_module
from types import ModuleType


def import_spaces() -> ModuleType | None:
    """On ZeroGPU, import `spaces` and keep this process on the processor. Elsewhere, do nothing and return None.

    `spaces` makes PyTorch report a GPU, but only the forks that it starts can use one.
    """
    if os.environ.get("SPACES_ZERO_GPU", "").lower() not in ("1", "t", "true"):
        return None
    os.environ["NPN_DEVICE"] = "cpu"
    return import_module("spaces")
