"""Ready recipes for a dedicated G, from a minute on a laptop to the paper's size."""

from dataclasses import dataclass

from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.recipe import ONE_SETTING_ONLY, Recipe, tasks_of
from ..core.device import get_device
from ..core.errors import InputError, unknown
from ..networks import KINDS, ROLES, Architecture, kinds_for, measured_places
from ..nullspace import design_s
from ..tasks import COMPLEX, Sensing
from .datasets import is_scan

_MOST_DENSE = 2**25


@dataclass(frozen=True)
class Preset:
    title: str
    seconds: float
    rate: float
    batch: int = 2
    slower_if_deep: float = 1
    """A trained deep G takes hundreds of steps to recover from the usual rate, and a minute has about one hundred."""


PRESETS = {
    "minute": Preset("A minute on a laptop", 55, 0.004, batch=1, slower_if_deep=4),  # more steps beat steadier ones
    "coffee": Preset("Ten minutes", 600, 0.002),
    "paper": Preset("The paper's size: hours, on a GPU", 385 * 60, 0.0005),
}
UNTIL_TIME_IS_UP = 10_000_000


def centre_of(family: str) -> float:
    return 0.0 if is_scan(family) else 0.5


def _dense_layer(sensing: Sensing | None) -> tuple[int, int]:
    """n and p."""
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


def preset_recipe(
    family: str,
    sensing: Sensing | None,
    preset: str = "minute",
    network: str | None = None,
    start: Checkpoint | None = None,
    role: str = "g",
) -> Recipe:
    """From `start`, the architecture is its own and the learning rate lower, so that what it knows survives."""
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    kinds, chosen, asked = kinds_for(role), PRESETS[preset], network
    needs_deep = role == "g" and sensing is not None and sensing.task.mixes_channels  # the others see one channel
    if (network := network or ("deep" if needs_deep else next(iter(kinds)))) not in kinds:
        raise unknown("network" if role == "g" else f"network for the role {role!r}", network, kinds)
    if start is not None:
        shape = start.header.recipe.architecture
        if role == "g" and shape.kind == "denoiser":  # it becomes ADMM with that denoiser
            shape = shape.as_deep().replace(stages=10)
        elif (asked, role) == ("deep", start.header.recipe.role) and (deep := shape.as_deep()) != shape:
            shape = deep.replace(stages=2 * shape.stages)
        elif shape.kind not in kinds or (role == "g") != (start.header.recipe.role == "g"):
            raise InputError(f"These starting weights are not {'a G' if role == 'g' else f'for the role {role!r}'}.")
        if shape.is_straight and sensing is not None and _dense_layer(sensing) != shape.dense:
            raise InputError("These starting weights map straight to the values of another S. Start from scratch.")
    else:
        sizes = kinds[network].sizes
        size = sizes[min(list(PRESETS).index(preset), len(sizes) - 1)]
        if network == "straight":
            shape = Architecture(network, *size, dense=_dense_layer(sensing))
        else:
            shape = Architecture(network, *size, centre_of(family))
    in_colour = role != "denoiser" and any(task.photographic for task in tasks_of(family))
    wanted = 2 if family == COMPLEX else 3 if in_colour else 1
    if shape.channels < wanted <= KINDS[shape.kind].channels:
        shape = shape.replace(channels=wanted)
    rate = chosen.rate / 4 if start and role == "g" else chosen.rate
    learns_s = sensing is not None and sensing.design == "learned"  # its rows start afresh
    if start and start.header.recipe.architecture.kind == "deep" and not learns_s:
        rate /= chosen.slower_if_deep
    setting = sensing and sensing.sensing()
    return Recipe(role, family, shape, setting, UNTIL_TIME_IS_UP, chosen.seconds, batch=chosen.batch, rate=rate)  # type: ignore[arg-type]
