"""Ready recipes for a dedicated G, from a minute on a laptop to the paper's size."""

from dataclasses import dataclass

from ..checkpoint import Checkpoint
from ..errors import InputError, unknown
from ..networks.architecture import Architecture
from ..recipe import Recipe
from ..sensing import Sensing
from .datasets import is_scan

NETWORKS = {"cascade": "Cascade (ours)", "unet": "U-Net (the paper's)", "convnext": "ConvNeXt-style (the paper's)"}


@dataclass(frozen=True)
class Preset:
    title: str
    seconds: float
    rate: float
    shapes: dict[str, tuple[tuple[int, ...], int]]
    """Widths and stages, for each of `NETWORKS`."""


PRESETS = {
    "minute": Preset(
        "A minute on a laptop",
        55,
        0.004,
        {"cascade": ((32, 32, 48), 3), "unet": ((16, 32, 48, 64), 1), "convnext": ((24,), 3)},
    ),
    "coffee": Preset(
        "Ten minutes",
        600,
        0.002,
        {"cascade": ((32, 48, 64), 4), "unet": ((32, 64, 96, 128), 1), "convnext": ((48,), 5)},
    ),
    "paper": Preset(
        "The paper's size: hours, on a GPU",
        385 * 60,
        0.0005,
        {"cascade": ((64, 128, 256, 256), 4), "unet": ((128, 256, 512, 1024), 1), "convnext": ((128,), 5)},
    ),
}
UNTIL_TIME_IS_UP = 10_000_000


def centre_of(family: str) -> float:
    return 0.0 if is_scan(family) else 0.5


def preset_recipe(
    family: str,
    sensing: Sensing | None,
    preset: str = "minute",
    network: str = "cascade",
    start: Checkpoint | None = None,
) -> Recipe:
    """From `start`, the architecture is its own and the learning rate a quarter, so that what it knows survives."""
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    if network not in NETWORKS:
        raise unknown("network", network, NETWORKS)
    if start is not None and start.header.recipe.role != "g":
        raise InputError("These starting weights are not a G.")
    chosen = PRESETS[preset]
    shape = (
        start.header.recipe.architecture if start else Architecture(network, *chosen.shapes[network], centre_of(family))
    )
    rate = chosen.rate / 4 if start else chosen.rate
    return Recipe("g", family, shape, sensing and sensing.sensing(), UNTIL_TIME_IS_UP, chosen.seconds, rate=rate)
