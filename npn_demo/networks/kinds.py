"""The kinds of network. Checkpoints, the command line and the Train tab all read `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import nn

from .cascade import Cascade
from .comparators import Decomposition, NullSpaceNetwork
from .deep import Deep
from .denoiser import Denoiser
from .diffusion import DiffusionPrior
from .plain import ConvNeXtStyle, PaperUNet
from .straight import Straight
from .unrolled import Stages

Size = tuple[tuple[int, ...], int]
"""Widths and stages."""


@dataclass(frozen=True)
class Kind:
    title: str
    build: Callable[[Any], nn.Module]
    """From an `Architecture`, whose module reads this one."""
    roles: tuple[str, ...]
    sizes: tuple[Size, ...]
    """For the presets of training, from the shortest. The last serves all longer ones."""
    channels: int = 1
    """The most that it takes at once: two for complex images, three for colour."""


_CASCADE = (((32, 32, 48), 3), ((32, 48, 64), 4), ((64, 128, 256, 256), 4))
_CONVNEXT = (((24,), 3), ((48,), 5), ((128,), 5))
_F, _DIRECT = ("g", "direct"), ("direct",)

KINDS: dict[str, Kind] = {
    "cascade": Kind("Cascade", lambda a: Cascade(a.widths, a.stages, a.centre, a.channels), _F, _CASCADE, 2),
    "deep": Kind(
        "Deep (as shipped)",
        lambda a: Deep(a.widths, a.stages, a.centre, a.channels, a.unets or 2),
        _F,
        (((32, 32, 48), 6), ((32, 48, 64), 10), ((64, 128, 256, 256), 12)),
        3,
    ),
    "unet": Kind(
        "U-Net (the paper's)",
        lambda a: PaperUNet(a.widths),
        _F,
        (((16, 32, 48, 64), 1), ((32, 64, 96, 128), 1), ((128, 256, 512, 1024), 1)),
    ),
    "convnext": Kind("ConvNeXt-style (the paper's)", lambda a: ConvNeXtStyle(a.widths[0], a.stages), _F, _CONVNEXT),
    "straight": Kind(
        "Straight to ℝᵖ (the paper's, for small images)",
        lambda a: Straight(a.widths[0], a.stages, *a.dense or (1, 1)),
        ("g",),
        _CONVNEXT,
    ),
    "dnsn": Kind("DNSN", lambda a: NullSpaceNetwork(a.widths, a.stages, a.centre), _DIRECT, _CASCADE),
    "ddn-i": Kind("DDN-I", lambda a: Decomposition(a.widths, a.stages, a.centre, cascade=False), _DIRECT, _CASCADE),
    "ddn-c": Kind("DDN-C", lambda a: Decomposition(a.widths, a.stages, a.centre, cascade=True), _DIRECT, _CASCADE),
    "denoiser": Kind("Denoiser", lambda a: Denoiser(a.widths, a.channels), ("denoiser",), (((32, 48, 64), 1),), 3),
    "diffusion": Kind(
        "Diffusion prior", lambda a: DiffusionPrior(a.widths, a.centre), ("diffusion",), (((32, 48, 64, 64), 1),)
    ),
    "unrolled": Kind(
        "Unrolled FISTA",
        lambda a: Stages(a.widths, a.stages, a.centre),
        ("unrolled", "unrolled-npn"),
        (((16, 32, 48), 6),),
    ),
}
ROLES = tuple(dict.fromkeys(role for kind in KINDS.values() for role in kind.roles))


def kinds_for(role: str) -> dict[str, Kind]:
    """The first is the default."""
    return {name: kind for name, kind in KINDS.items() if role in kind.roles}
