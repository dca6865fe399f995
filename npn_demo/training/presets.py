"""Ready recipes, from a minute on a laptop to the paper's size."""

from dataclasses import dataclass

import torch

from ..checkpoints import ONE_SETTING_ONLY, Checkpoint, Recipe, tasks_of
from ..core.device import get_device
from ..core.errors import InputError, unknown
from ..networks import KINDS, ROLES, Architecture, kinds_for, measured_places
from ..nullspace import design_s
from ..tasks import COMPLEX, Sensing
from .datasets import is_scan

_MOST_DENSE = 2**25
"""Weights in a straight G's dense layer: the largest power of two under the limit on a network's parameters."""


@dataclass(frozen=True)
class Preset:
    """A time and a learning rate. Its place in `PRESETS` also picks the size of a new network."""

    title: str
    seconds: float
    rate: float
    batch: int = 2
    """On a processor."""
    slower_if_deep: float = 1
    """Divides the rate when a deep G is fine-tuned. The usual rate sets it back for more steps than a minute has."""


PRESETS = {
    "minute": Preset("A minute on a laptop", 55, 0.004, batch=1, slower_if_deep=4),  # a small batch buys more steps
    "coffee": Preset("Ten minutes", 600, 0.002),
    "paper": Preset("The paper's size: hours, on a GPU", 385 * 60, 0.0005),
}
UNTIL_TIME_IS_UP = 10_000_000
"""The step count of a recipe that only the clock ends."""


_LARGEST_BATCH, _BYTES_FOR_AN_IMAGE, _MPS_BATCH = 32, 2**29, 8
"""Chosen by hand, and not timed. A step of the shipped G keeps about 100 MB for each image of 128²."""


def batch_for(device: torch.device, on_a_processor: int = Preset.batch) -> int:
    """The images of 128² in a step that suit the device. A GPU gets a power of two that its memory holds."""
    if device.type != "cuda":
        return on_a_processor if device.type == "cpu" else _MPS_BATCH
    fitting = torch.cuda.get_device_properties(device).total_memory // _BYTES_FOR_AN_IMAGE
    return min(_LARGEST_BATCH, 2 ** max(1, fitting.bit_length() - 1))


def _dense_layer(sensing: Sensing | None) -> tuple[int, int]:
    """The inputs n and outputs p of a straight G's dense layer."""
    if sensing is None:
        raise InputError(ONE_SETTING_ONLY)
    H = sensing.task.operator((sensing.side, sensing.side), sensing.seed, get_device())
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


def _new_architecture(network: str, preset: str, family: str, sensing: Sensing | None) -> Architecture:
    sizes = KINDS[network].sizes
    size = sizes[min(list(PRESETS).index(preset), len(sizes) - 1)]
    if network == "straight":
        return Architecture(network, *size, dense=_dense_layer(sensing))
    return Architecture(network, *size, centre=0.0 if is_scan(family) else 0.5)


def _architecture_from(start: Recipe, network: str | None, role: str, sensing: Sensing | None) -> Architecture:
    """The architecture of the starting weights, or the deep network that is built from them."""
    shape = start.architecture
    if role == "g" and shape.kind == "denoiser":  # it begins as ten ADMM steps with that denoiser
        return shape.as_deep().replace(stages=10)
    if (network, role) == ("deep", start.role) and shape.as_deep() != shape:
        return shape.as_deep().replace(stages=2 * shape.stages)
    if shape.kind not in kinds_for(role) or (role == "g") != (start.role == "g"):
        raise InputError(f"These starting weights are not {'a G' if role == 'g' else f'for the role {role!r}'}.")
    if shape.is_straight and sensing is not None and _dense_layer(sensing) != shape.dense:
        raise InputError("These starting weights map straight to the values of another S. Start from scratch.")
    return shape


def preset_recipe(
    family: str,
    sensing: Sensing | None,
    preset: str = "minute",
    network: str | None = None,
    start: Checkpoint | None = None,
    role: str = "g",
) -> Recipe:
    """A preset's recipe. With `start`, it has that checkpoint's architecture and a lower rate, for fine-tuning."""
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    kinds, chosen = kinds_for(role), PRESETS[preset]
    if network is not None and network not in kinds:
        raise unknown("network" if role == "g" else f"network for the role {role!r}", network, kinds)
    if start is not None:
        shape = _architecture_from(start.header.recipe, network, role, sensing)
    else:
        needs_deep = role == "g" and sensing is not None and sensing.task.mixes_channels  # the others see one channel
        shape = _new_architecture(network or ("deep" if needs_deep else next(iter(kinds))), preset, family, sensing)
    in_colour = role != "denoiser" and any(task.photographic for task in tasks_of(family))
    channels = 2 if family == COMPLEX else 3 if in_colour else 1
    if shape.channels < channels <= KINDS[shape.kind].channels:
        shape = shape.replace(channels=channels)

    rate = chosen.rate / 4 if start and role == "g" else chosen.rate
    learns_s = sensing is not None and sensing.design == "learned"  # a new S needs the usual rate
    if start and start.header.recipe.architecture.kind == "deep" and not learns_s:
        rate /= chosen.slower_if_deep
    setting = sensing and sensing.sensing()
    batch = batch_for(get_device(), chosen.batch)
    return Recipe(role, family, shape, setting, UNTIL_TIME_IS_UP, chosen.seconds, batch=batch, rate=rate)  # type: ignore[arg-type]
