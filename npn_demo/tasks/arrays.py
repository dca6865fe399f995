"""Settings that take a name or a user's array. An array is held as text, so that it can be hashed and put in a link."""

import base64
import binascii
import math
import re
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np
import torch
from pydantic import Field

from ..core.device import to_numpy
from ..core.errors import InputError, unknown

_FORM = re.compile(r"(bits|floats):(\d{1,3})x(\d{1,3}):([\w-]+)", re.ASCII)
LARGEST_SIDE = 512
"""The largest working size."""


def array_field(names: Collection[str], title: str, description: str) -> Any:
    """A field that offers `names`, with the first as its default, and whose validator also takes an array."""
    extra: dict[str, Any] = {"choices": [*names], "array": True}
    return Field(default=extra["choices"][0], title=title, description=description, json_schema_extra=extra)


def is_packed(text: str) -> bool:
    return text.startswith(("bits:", "floats:"))


def as_plane(values: Any, what: str) -> np.ndarray:
    """An array, tensor or nested list as one finite two-dimensional array."""
    if math.prod(shape := tuple(getattr(values, "shape", ()))) > LARGEST_SIDE**2:  # before it becomes floats
        raise InputError(f"The {what} has shape {shape}. Give a 2-D array, at most {LARGEST_SIDE} a side.")
    try:
        array = np.asarray(to_numpy(values) if isinstance(values, torch.Tensor) else values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must be a name or a two-dimensional array of numbers.") from None
    while array.ndim > 2 and len(array) == 1:
        array = array[0]
    if array.ndim != 2 or not 0 < min(array.shape) <= max(array.shape) <= LARGEST_SIDE:
        raise InputError(f"The {what} has shape {array.shape}. Give a 2-D array, at most {LARGEST_SIDE} a side.")
    if not np.isfinite(array).all():
        raise InputError(f"The {what} holds NaN or infinite values. Replace them with numbers.")
    return array


def name_or_plane(value: Any, what: str, names: Collection[str]) -> str | np.ndarray:
    """One of `names`, or else the array that `value` is or packs."""
    if not isinstance(value, str):
        return as_plane(value, what)
    if is_packed(value):
        return as_plane(unpack(value, what), what)
    if value not in names:
        raise unknown(what, value, names)
    return value


def name_or_mask(value: Any, names: Collection[str], if_empty: str) -> str:
    """One of `names`, or else a packed mask that is true where the array exceeds half its peak."""
    if isinstance(plane := name_or_plane(value, "mask", names), str):
        return plane
    if plane.max() <= 0:
        raise InputError(f"The mask is empty, so {if_empty}")
    return pack(plane > plane.max() / 2)


def pack(array: np.ndarray) -> str:
    """`bits:HxW:…` for a boolean array, else `floats:HxW:…`; the data is deflated, in URL-safe base 64."""
    kind, data = ("bits", np.packbits(array)) if array.dtype == bool else ("floats", array.astype("<f4"))
    text = base64.urlsafe_b64encode(zlib.compress(data.tobytes(), 9)).decode().rstrip("=")
    return f"{kind}:{array.shape[0]}x{array.shape[1]}:{text}"


def unpack(text: str, what: str) -> np.ndarray:
    """The array that `pack` wrote. It never inflates more than the declared shape needs."""
    damaged = InputError(f"The {what} is damaged or cut short. Load or draw it again.")
    match = _FORM.fullmatch(text)
    if not match or not all(0 < int(side) <= LARGEST_SIDE for side in match.group(2, 3)):
        raise damaged
    height, width = int(match[2]), int(match[3])
    length = (height * width + 7) // 8 if match[1] == "bits" else 4 * height * width
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.urlsafe_b64decode(match[4] + "=="), length + 1)
    except (binascii.Error, zlib.error):
        raise damaged from None
    if len(data) != length or not inflater.eof:
        raise damaged
    if match[1] == "bits":
        return np.unpackbits(np.frombuffer(data, np.uint8), count=height * width).astype(bool).reshape(height, width)
    return np.frombuffer(data, "<f4").reshape(height, width)
