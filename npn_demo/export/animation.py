"""A run as an animated GIF."""

from PIL import Image, ImageDraw, ImageFont
from torch import Tensor

from ..runs.results import Frame
from .pictures import encode, to_picture

BASELINE_COLOUR, NPN_COLOUR = "#4c9be8", "#f28e2b"
_SIDE, _CAPTION, _GAP = 256, 30, 6


def key_iterations(total: int, most: int) -> set[int]:
    """At most `most` iterations to keep a picture of: every early one, where most happens, then ever fewer."""
    chosen: list[int] = []
    for index in range(min(total, most)):
        spread = round(1 + (total - 1) * (index / max(1, min(total, most) - 1)) ** 2)
        chosen.append(max(spread, index + 1))
    return set(chosen)


def draw(frame: Frame) -> Image.Image:
    """Truth, baseline and NPN side by side, with captions."""
    truth = frame.problem.reference
    panels: list[tuple[str, str, Tensor]] = [] if truth is None else [("Truth", "white", truth[0])]
    for name, colour, side in (("Baseline", BASELINE_COLOUR, frame.baseline), ("NPN", NPN_COLOUR, frame.npn)):
        panels.append((name if side.psnr is None else f"{name}  {side.psnr:.2f} dB", colour, side.image))
    height, width = (max(1, round(_SIDE * n / max(frame.npn.image.shape[1:]))) for n in frame.npn.image.shape[1:])
    sheet = Image.new("RGB", (len(panels) * (_SIDE + _GAP) + _GAP, height + 2 * _CAPTION), "#111418")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for column, (caption, colour, image) in enumerate(panels):
        left = _GAP + column * (_SIDE + _GAP)
        sheet.paste(to_picture(image).resize((width, height), Image.Resampling.NEAREST), (left, _CAPTION))
        pen.text((left, 6), caption, colour, font)
    pen.text((_GAP, height + _CAPTION + 6), f"Iteration {frame.iteration}", "white", font)
    return sheet


def gif(sheets: list[Image.Image]) -> bytes:
    durations = [120] * (len(sheets) - 1) + [2000]
    return encode(sheets[0], "GIF", save_all=True, append_images=sheets[1:], duration=durations, loop=0)
