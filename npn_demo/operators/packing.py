"""The values of a user's operator, which may be complex or a list, as one real float32 tensor, and back."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import torch
from deepinv.utils import TensorList
from torch import Tensor

from ..core.errors import InputError

Values: TypeAlias = Tensor | TensorList
"""The output of a DeepInverse physics. Stacked physics give a list."""


def as_tensor(values: Any, name: str, device: torch.device | None = None) -> Tensor:
    """A tensor or a NumPy array as a tensor. An array goes to `device`. An error calls it `name`."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufc":
        values = torch.from_numpy(values.astype(complex if values.dtype.kind == "c" else float, order="C"))
        values = values if device is None else values.to(device, torch.cfloat if values.is_complex() else torch.float)
    if not isinstance(values, Tensor) or values.ndim == 0:
        raise InputError(f"{name} must be a tensor or a NumPy array of numbers, not {type(values).__name__}.")
    return values


def as_values(given: Any, name: str, device: torch.device | None = None) -> Values:
    """`as_tensor`, for a list of arrays too."""
    if isinstance(given, TensorList | list | tuple) and len(given):
        return TensorList([as_tensor(part, name, device) for part in given])
    return as_tensor(given, name, device)


def parts_of(values: Values) -> list[Tensor]:
    return [values] if isinstance(values, Tensor) else list(values)


def shape_of(values: Values) -> tuple[int, ...] | list[tuple[int, ...]]:
    return tuple(values.shape) if isinstance(values, Tensor) else [tuple(part.shape) for part in values]


@dataclass(frozen=True)
class Packing:
    """The layout of a user's values. Packed, complex values gain a last axis of two, and a list is (B, 1, total)."""

    shapes: tuple[torch.Size, ...]
    types: tuple[torch.dtype, ...]
    is_list: bool

    @classmethod
    def of(cls, values: Values) -> "Packing":
        parts = parts_of(values)
        return cls(tuple(p.shape[1:] for p in parts), tuple(p.dtype for p in parts), not isinstance(values, Tensor))

    def pack(self, values: Values) -> Tensor:
        parts = [
            torch.view_as_real(part.to(torch.cfloat).resolve_conj()) if kind.is_complex else part.float()
            for part, kind in zip(parts_of(values), self.types, strict=True)
        ]
        return torch.cat([part.reshape(len(part), -1) for part in parts], dim=1)[:, None] if self.is_list else parts[0]

    def unpack(self, packed: Tensor) -> Values:
        counts = [shape.numel() * (1 + kind.is_complex) for shape, kind in zip(self.shapes, self.types, strict=True)]
        parts = [
            (torch.complex(*part.unflatten(1, (-1, 2)).unbind(2)) if kind.is_complex else part).to(kind)
            for part, kind in zip(packed.reshape(len(packed), -1).split(counts, dim=1), self.types, strict=True)
        ]
        parts = [part.reshape(len(part), *shape) for part, shape in zip(parts, self.shapes, strict=True)]
        return TensorList(parts) if self.is_list else parts[0]

    def take(self, values: Values, name: str, maker: str = "H(x)") -> Tensor:
        """`pack`, after a check that the user's `values`, called `name`, are laid out as those of `maker`."""
        given, count = Packing.of(values), len(parts_of(values)[0])
        if (given.shapes, given.is_list) != (self.shapes, self.is_list):
            shapes = [(count, *shape) for shape in self.shapes]
            raise InputError(
                f"{name} has shape {shape_of(values)}, but must be shaped like {maker}, "
                f"{shapes if self.is_list else shapes[0]}. The batch axis comes first."
            )
        if any(own.is_complex and not wanted.is_complex for own, wanted in zip(given.types, self.types, strict=True)):
            raise InputError(
                f"{name} is complex, but {maker} is real. Give real values, or an operator that is complex."
            )
        return self.pack(values)
