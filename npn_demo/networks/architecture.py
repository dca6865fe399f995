"""The table `KINDS` of networks, and a network's shape as plain values, from which a checkpoint rebuilds it."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Annotated, Any, Self, TypeVar

import numpy as np
import torch
from pydantic import Field, field_validator, model_serializer, model_validator
from torch import Tensor, nn

from ..core.errors import InputError, unknown
from ..core.limits import PARAMETERS
from ..core.settings import Settings
from .feedforward import ConvNeXtStyle, Decomposition, NullSpaceNetwork, PaperUNet, Straight
from .priors import Denoiser, DiffusionPrior
from .unet import UNet
from .unrolled import Cascade, Deep, UnrolledFista

Size = tuple[tuple[int, ...], int]
"""Widths and stages."""


@dataclass(frozen=True)
class Kind:
    """One kind of network: how to build it, and the roles that it can be trained for."""

    title: str
    build: Callable[["Architecture"], nn.Module]
    roles: tuple[str, ...]
    sizes: tuple[Size, ...]
    """One for each training preset, from the shortest. The last serves all longer presets."""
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
        lambda a: UnrolledFista(a.widths, a.stages, a.centre),
        ("unrolled", "unrolled-npn"),
        (((16, 32, 48), 6),),
    ),
}
ROLES = tuple(dict.fromkeys(role for kind in KINDS.values() for role in kind.roles))


def kinds_for(role: str) -> dict[str, Kind]:
    """The kinds that can be trained for a role. The first is the default."""
    return {name: kind for name, kind in KINDS.items() if role in kind.roles}


_GROWING = ("stages", "channels", "unets")
_Count = Annotated[int, Field(ge=1, le=2**22)]


class Architecture(Settings):
    """A network's kind and sizes, as a checkpoint stores them."""

    kind: str
    widths: tuple[Annotated[int, Field(ge=4, le=1024)], ...] = Field(min_length=1, max_length=5)
    stages: int = Field(default=1, ge=1, le=24)
    centre: float = Field(default=0, ge=0, le=1)
    channels: int = Field(default=1, ge=1, le=3)
    """Two for a network that takes complex images whole, and three for one that takes colour."""
    dense: tuple[_Count, _Count] | None = None
    """The inputs and outputs, n and p, of a straight G's last layer."""
    unets: int | None = Field(default=None, ge=1, le=24)
    """How many U-Nets share a deep f's stages: two, if left out."""

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise unknown("network", kind, KINDS)
        return kind

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.channels > (most := KINDS[self.kind].channels):
            raise InputError(f"A {self.kind} network takes at most {most} channel{'s' if most > 1 else ''} at once.")
        if self.unets is not None and (self.kind != "deep" or self.unets > self.stages):
            raise InputError("Only a deep network shares U-Nets among its stages, and it has at most one a stage.")
        if self.is_straight != (self.dense is not None):
            raise InputError("A straight G, and no other network, needs the size of its dense layer.")
        if (count := self.parameter_count()) > PARAMETERS:
            raise InputError(f"This architecture has {count:,} parameters, over the limit of {PARAMETERS:,}.")
        return self

    @model_serializer(mode="wrap")
    def _without_unset(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in dump(self).items() if value is not None}

    @property
    def is_straight(self) -> bool:
        """Whether it outputs the p values of one S for one H, in place of an image."""
        return self.kind == "straight"

    def outline(self) -> nn.Module:
        """The network with shapes but no storage."""
        with torch.device("meta"):
            return KINDS[self.kind].build(self)

    def parameter_count(self) -> int:
        return _parameter_count(self)

    def build(self, seed: int, device: torch.device) -> nn.Module:
        return seeded(lambda: KINDS[self.kind].build(self), seed).to(device)

    def as_deep(self) -> Self:
        """The smallest deep f that can start from this network's weights, or this one itself if none can."""
        if self.kind == "denoiser":
            return self.replace(kind="deep", centre=0.5)
        return self.replace(kind="deep", unets=self.stages) if (self.kind, self.channels) == ("cascade", 1) else self

    def holds(self, other: "Architecture") -> bool:
        """Whether this is `other` or a larger version of it, and so can start from its weights."""
        other = other.as_deep() if self.kind == "deep" else other
        if self.kind != other.kind or KINDS[self.kind].channels == 1 or len(self.widths) < len(other.widths):
            return self == other
        sizes = {name: max(getattr(self, name) or 0, getattr(other, name) or 0) or None for name in _GROWING}
        widths = tuple(map(max, zip_longest(self.widths, other.widths, fillvalue=0)))
        return self == other.replace(**sizes, widths=widths)


@functools.lru_cache(maxsize=64)
def _parameter_count(architecture: Architecture) -> int:
    """The count, cached, since a checkpoint's header repeats one architecture for every stage of its training."""
    return sum(parameter.numel() for parameter in architecture.outline().parameters())


@torch.no_grad()
def start_from(network: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Copy each of a smaller network's tensors into a corner of this one's, so that it begins by doing the same.

    New features keep their random weights, so that they can learn. Their connections to the old ones start at zero.
    """
    state = network.converted(state) if isinstance(network, Deep) else state
    for name, part in network.named_modules():
        if isinstance(part, UNet):
            state = part.deepened(state, f"{name}.")
    for name, own in network.state_dict().items():
        if name in state:
            corner = tuple(slice(side) for side in state[name].shape)
            if own.ndim == 4:
                is_transposed = isinstance(network.get_submodule(name.rpartition(".")[0]), nn.ConvTranspose2d)
                own[(slice(None), corner[1]) if is_transposed else corner[0]] = 0
            own[corner] = state[name]


Network = TypeVar("Network", bound=nn.Module)


def seeded(make: Callable[[], Network], seed: int) -> Network:
    """`make()`, with PyTorch's usual initial weights drawn again from `seed`.

    PyTorch draws them from one generator for the whole process, which concurrent runs would disturb.
    """
    network, rng = make(), np.random.default_rng(seed)
    with torch.no_grad():
        for layer in network.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d | nn.Linear) and layer.weight.any():
                bound = 1 / math.sqrt(layer.weight[0].numel())
                for parameter in layer.parameters():
                    parameter.copy_(parameter.new_tensor(rng.uniform(-bound, bound, tuple(parameter.shape))))
    return network
