"""A run's images as pictures."""

import io

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..core.device import to_numpy
from ..operators import centred_ifft, to_complex
from ..problems.problem import Problem


def to_picture(image: Tensor) -> Image.Image:
    """An image (C, H, W) as an 8-bit picture, clipped to [0, 1]."""
    levels = to_numpy(image.nan_to_num(0).clamp(0, 1).mul(255).round().to(torch.uint8))
    return Image.fromarray(levels[0] if len(levels) != 3 else np.moveaxis(levels, 0, -1))


def encode(picture: Image.Image, kind: str = "PNG", **options: object) -> bytes:
    """A picture as a file's bytes. `options` go to Pillow."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return buffer.getvalue()


def measurement_picture(problem: Problem) -> Tensor:
    """y as its task pictures it, (C, h, w), without any margin that was added to a real photo."""
    picture = problem.task.picture(problem.H, problem.y)[0]
    if problem.window[0].start is None:
        return picture
    factor = problem.H.shape[0] // picture.shape[1]
    rows, columns = (slice(part.start // factor, part.stop // factor) for part in problem.window)
    return picture[:, rows, columns]


def complex_image(problem: Problem, x: Tensor) -> Tensor | None:
    """(H, W): the magnitude of x with the phase of the strongest coil's image. None for a real image."""
    if not problem.H.is_complex:
        return None
    images = problem.H.spread(x)
    images = images - problem.H.keep_measured(images) + centred_ifft(to_complex(problem.y))
    strongest = images[0, images[0].abs().square().sum((1, 2)).argmax()]
    return torch.polar(problem.shown(x)[0, 0], problem.cropped(strongest).angle())
