"""Bring an image to the working size of an experiment."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.errors import InputError
from ..core.limits import PIXELS
from ..tasks import Task
from .levels import from_array

_LUMA = (0.299, 0.587, 0.114)
"""The weights of red, green and blue in ITU-R BT.601."""


def as_image(image: Tensor | np.ndarray) -> Tensor:
    """A float32 tensor (C, H, W) in [0, 1]. Other tensors and arrays are read by the rules for NPY files."""
    if not isinstance(image, Tensor | np.ndarray):
        raise InputError(f"Expected an image as a tensor or array, not {type(image).__name__}. Use load_image(path).")
    if isinstance(image, Tensor):
        plain = image.ndim == 3 and len(image) in (1, 3) and 0 < image[0].numel() <= PIXELS
        if plain and image.is_floating_point() and (image.is_meta or (image.min() >= 0 and image.max() <= 1)):
            return image.detach().float()
        image = (image.float() if image.dtype == torch.bfloat16 else image).numpy(force=True)
    return from_array(image).pixels


def as_many_channels(image: Tensor | np.ndarray) -> Tensor:
    """`as_image`, but a tensor (C, H, W) keeps any number of channels."""
    if isinstance(image, Tensor) and image.ndim == 3 and len(image) not in (1, 3) and len(image) < min(image.shape[1:]):
        return torch.cat([as_image(plane[None]) for plane in image])
    return as_image(image)


def to_grey(image: Tensor) -> Tensor:
    return image if len(image) == 1 else torch.einsum("c,chw->hw", image.new_tensor(_LUMA), image)[None]


def resize(image: Tensor, height: int, width: int) -> Tensor:
    if image.shape[-2:] == (height, width):
        return image
    return F.interpolate(image[None], (height, width), mode="bicubic", antialias=True)[0].clamp(0, 1)


def with_longer_side(image: Tensor, size: int) -> Tensor:
    height, width = (max(1, round(side * size / max(image.shape[-2:]))) for side in image.shape[-2:])
    return resize(image, height, width)


def fit_image(image: Tensor | np.ndarray, task: Task, size: int) -> Tensor:
    """An image at the working size. A photo keeps its shape; others become grey squares, padded if they are scans."""
    is_many = task.mixes_channels and task.photographic and isinstance(image, Tensor)
    image = as_many_channels(image) if is_many else as_image(image)
    if task.photographic:
        return with_longer_side(image, size).clone()
    image = to_grey(image)
    if task.scan:
        image = with_longer_side(image, size)
        rows, columns = size - image.shape[1], size - image.shape[2]
        return F.pad(image, (columns // 2, columns - columns // 2, rows // 2, rows - rows // 2))
    side = min(image.shape[1:])
    top, left = ((length - side) // 2 for length in image.shape[1:])
    return resize(image[:, top : top + side, left : left + side], size, size).clone()
