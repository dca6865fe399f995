"""A run as an animated GIF."""

from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

from .pictures import encode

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
