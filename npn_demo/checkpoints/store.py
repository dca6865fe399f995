"""Pretrained weights by name: the packaged files, or checked copies from the Hub once those have arrived."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy

from ..core.errors import InputError
from ..core.files import packaged
from .checkpoint import Checkpoint, load_checkpoint

_replacements: dict[str, Path] = {}
_checkpoint = functools.lru_cache(maxsize=64)(load_checkpoint)
_arrays = functools.lru_cache(maxsize=2)(safetensors.numpy.load_file)


def path_of(name: str) -> Path:
    """The file of the weights with this name, such as `g-mri`. It may not exist."""
    file = f"{name}.safetensors"
    return _replacements.get(file) or packaged("weights") / file


def has(name: str) -> bool:
    return path_of(name).is_file()


def shipped(name: str) -> Checkpoint:
    """The checkpoint with this name. It is cached, and shared between callers."""
    if not has(name):
        raise InputError(f"The weights {name}.safetensors are missing. Install NPN Explorer again.")
    return _checkpoint(path_of(name))


def statistics() -> dict[str, np.ndarray]:
    """The image statistics from which the `principal` design of S is built."""
    return _arrays(path_of("statistics"))


def replace(files: Mapping[str, Path]) -> None:
    """Serve these files in place of the packaged ones of the same names. The host decides this, never a visitor."""
    global _replacements
    _replacements = dict(files)


def edition() -> tuple[Path, ...]:
    """A value for cache keys, which changes when `replace` changes the weights."""
    return tuple(_replacements.values())
