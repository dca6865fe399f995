"""Photograph the app for the manual, and record the README's animation: `python -m benchmarks.screens`."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image
from playwright.sync_api import Page

from .server import ROOT, browsing, serving
from .tutorial import save

_WIDTH = 1024
Shot = tuple[Image.Image, int]
"""A frame, and its milliseconds."""


def _click(page: Page, name: str) -> None:
    page.get_by_role("button", name=name, exact=True).filter(visible=True).first.click()


def _shot(page: Page, milliseconds: int) -> Shot:
    page.mouse.move(0, 0)
    page.wait_for_timeout(250)
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    return image.resize((_WIDTH, _WIDTH * image.height // image.width), Image.Resampling.LANCZOS), milliseconds


def _slide(page: Page, label: str, values: list[float]) -> Iterator[Shot]:
    for value in values:
        page.get_by_label(label, exact=True).filter(visible=True).fill(f"{value:g}")
        yield _shot(page, 1500 if value == values[-1] else 220)


def _story(page: Page) -> Iterator[Shot]:
    yield _shot(page, 1800)
    yield from _slide(page, "Iteration", [1, 3, 5, 8, 13, 20, 30, 59])
    _click(page, "Large view")
    yield from _slide(page, "Wipe", [85, 68, 50, 32, 15])
    _click(page, "Plant a needle")
    yield _shot(page, 900)
    _click(page, "Plant two needles")
    page.wait_for_selector("[data-planted='2']")
    yield _shot(page, 3500)


def _record(page: Page) -> None:
    """One palette serves every frame, so that only what changes between them is stored."""
    shots, durations = zip(*_story(page), strict=True)
    palette = Image.fromarray(np.vstack(shots[::4])).quantize(128)
    frames = [shot.quantize(palette=palette, dither=Image.Dither.NONE) for shot in shots]
    frames[0].save(ROOT / "assets/explore.gif", append_images=frames[1:], duration=durations, loop=0, optimize=True)


def _photograph(page: Page, name: str, seconds: float) -> None:
    page.mouse.move(0, 0)
    page.wait_for_timeout(1000 * seconds)
    save(name, page.screenshot(), 256)


def main() -> None:
    with serving() as (url, _), browsing(url) as page:
        page.set_default_timeout(180_000)
        _photograph(page, "explore", 4)
        _record(page)
        _photograph(page, "plant", 1)
        for tab, seconds in {"geometry": 20, "design": 8, "compare": 30, "learn": 2}.items():
            page.goto(f"{url}/?task=ct&tab={tab}")
            _photograph(page, tab, seconds)
        page.goto(f"{url}/?tour=prediction")
        page.locator(".npn-tour[data-phase=before]").get_by_role("button", name="Much of it").click()
        _photograph(page, "tour", 3)
        page.goto(f"{url}/?task=mri&tab=train")
        page.wait_for_timeout(3000)
        _click(page, "Train")
        _photograph(page, "train", 70)


if __name__ == "__main__":
    main()
