"""Ready recipes for a dedicated G, from a minute on a laptop to the paper's size."""

from dataclasses import dataclass

from ..core.device import get_device
from ..core.errors import InputError, unknown
from ..networks.architecture import Architecture
from ..networks.straight import measured_places
from ..nullspace import design_s
from ..problems.problem import operator
from ..tasks.sensing import Sensing
from ..weights.checkpoint import Checkpoint
from ..weights.recipe import ONE_SETTING_ONLY, Recipe
from .datasets import is_scan

NETWORKS = {
    "cascade": "Cascade (ours)",
    "unet": "U-Net (the paper's)",
    "convnext": "ConvNeXt-style (the paper's)",
    "straight": "Straight to ℝᵖ (the paper's, for small images)",
}
_MOST_DENSE = 2**25


@dataclass(frozen=True)
class Preset:
    title: str
    seconds: float
    rate: float
    shapes: dict[str, tuple[tuple[int, ...], int]]
    """Widths and stages, for each of `NETWORKS`. A straight G has the body of `convnext`."""
    batch: int = 2


PRESETS = {
    "minute": Preset(
        "A minute on a laptop",
        55,
        0.004,
        {"cascade": ((32, 32, 48), 3), "unet": ((16, 32, 48, 64), 1), "convnext": ((24,), 3)},
        batch=1,  # in so short a time, more steps do a little better than steadier ones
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


def _dense_layer(sensing: Sensing | None) -> tuple[int, int]:
    """n and p."""
    if sensing is None:
        raise InputError(ONE_SETTING_ONLY)
    H = operator(sensing, (sensing.side, sensing.side), get_device())
    if H.is_complex:
        raise InputError("A straight G takes real images. Use one coil, or the cascade.")
    # A learned S has as many rows as the QR construction that it starts from.
    S = design_s(H, sensing.replace(s_design="qr") if sensing.design == "learned" else sensing)
    pixels, outputs = sensing.side**2, int(measured_places(S).sum())
    if outputs == 0:
        raise InputError("H measures everything, so G has nothing to predict. Measure less.")
    if pixels * outputs > _MOST_DENSE:
        raise InputError(
            f"A straight G ends in a dense layer, here of {pixels:,} × {outputs:,} weights, over the limit of "
            f"{_MOST_DENSE:,}. Use a size of 64 or less, a smaller p/n, or another network."
        )
    return pixels, outputs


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
    if start is not None:
        shape = start.header.recipe.architecture
        if shape.is_straight and sensing is not None and _dense_layer(sensing) != shape.dense:
            raise InputError("These starting weights map straight to the values of another S. Start from scratch.")
    elif network == "straight":
        shape = Architecture(network, *chosen.shapes["convnext"], dense=_dense_layer(sensing))
    else:
        shape = Architecture(network, *chosen.shapes[network], centre_of(family))
    rate = chosen.rate / 4 if start else chosen.rate
    setting = sensing and sensing.sensing()
    return Recipe("g", family, shape, setting, UNTIL_TIME_IS_UP, chosen.seconds, batch=chosen.batch, rate=rate)
