"""A run's images as pictures, and as an animated GIF."""

import io
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from ..core.device import to_numpy
from ..problems.problem import Problem


def to_picture(image: Tensor, alpha: Tensor | None = None) -> Image.Image:
    """An image (C, H, W) as an 8-bit picture, clipped to [0, 1]. `alpha` (1, H, W) is its opacity."""
    levels = to_numpy(image.nan_to_num(0).clamp(0, 1).mul(255).round().to(torch.uint8))
    picture = Image.fromarray(levels[0] if len(levels) != 3 else np.moveaxis(levels, 0, -1))
    if alpha is not None:
        picture.putalpha(to_picture(alpha))
    return picture


def encode(picture: Image.Image, kind: str = "PNG", **options: object) -> bytes:
    """A picture as a file's bytes. `options` go to Pillow."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return buffer.getvalue()


def measurement_picture(problem: Problem) -> Tensor:
    """y as its task pictures it, (C, h, w), without any margin that was added to a real photo."""
    picture = problem.task.picture(problem.H, problem.y)[0]
    if problem.window[0].start is None or problem.origin == "k-space":
        return picture
    factor = problem.H.shape[0] // picture.shape[1]
    rows, columns = (slice(part.start // factor, part.stop // factor) for part in problem.window)
    return picture[:, rows, columns]


def complex_image(problem: Problem, x: Tensor) -> Tensor | None:
    """(H, W): the magnitude of x with the phase of the strongest coil's image. None for a real image."""
    if not problem.H.is_complex:
        return None
    images = problem.H.spread(x)
    images = images - problem.H.keep_measured(images) + problem.H.coil_images(problem.y)
    strongest = images[0, images[0].abs().square().sum((1, 2)).argmax()]
    return torch.polar(problem.shown(x)[0, 0], problem.cropped(strongest).angle())


BASELINE_COLOUR, NPN_COLOUR = "#4c9be8", "#f28e2b"
_SIDE, _CAPTION, _GAP = 256, 30, 6


def key_iterations(total: int, most: int) -> set[int]:
    """At most `most` iterations to picture. They are densest at the start, where the image changes most."""
    chosen: list[int] = []
    for index in range(min(total, most)):
        spread = round(1 + (total - 1) * (index / max(1, min(total, most) - 1)) ** 2)
        chosen.append(max(spread, index + 1))
    return set(chosen)


def draw_frame(iteration: int, panels: Sequence[tuple[str, Image.Image, float | None]]) -> Image.Image:
    """Pictures side by side, each under its name (Truth, Baseline or NPN) and its PSNR."""
    size = panels[0][1].size
    width, height = (max(1, round(_SIDE * length / max(size))) for length in size)
    sheet = Image.new("RGB", (len(panels) * (_SIDE + _GAP) + _GAP, height + 2 * _CAPTION), "#111418")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for column, (name, picture, psnr) in enumerate(panels):
        left = _GAP + column * (_SIDE + _GAP)
        resampling = Image.Resampling.NEAREST if picture.width < width else Image.Resampling.BOX
        sheet.paste(picture.resize((width, height), resampling), (left, _CAPTION))
        colour = {"Baseline": BASELINE_COLOUR, "NPN": NPN_COLOUR}.get(name, "white")
        pen.text((left, 6), name if psnr is None else f"{name}  {psnr:.2f} dB", colour, font)
    pen.text((_GAP, height + _CAPTION + 6), f"Iteration {iteration}", "white", font)
    return sheet


def to_gif(sheets: list[Image.Image]) -> bytes:
    """Frames as a GIF that loops, and pauses on the last one."""
    durations = [120] * (len(sheets) - 1) + [2000]
    return encode(sheets[0], "GIF", save_all=True, append_images=sheets[1:], duration=durations, loop=0)
