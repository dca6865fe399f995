"""Turns runs into snapshots: plain values and data URLs, which the scripts in `static` draw."""

from .encoding import PREVIEW_SIDE, Throttle, image_url, row_urls, short, shorts, signed_url, within
from .extras import EXTRAS, extra_steps
from .run import about, conclusions, input_name, prepare, run_at, run_steps

__all__ = [
    "EXTRAS",
    "PREVIEW_SIDE",
    "Throttle",
    "about",
    "conclusions",
    "extra_steps",
    "image_url",
    "input_name",
    "prepare",
    "row_urls",
    "run_at",
    "run_steps",
    "short",
    "shorts",
    "signed_url",
    "within",
]
