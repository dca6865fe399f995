"""A network's shape as plain values, from which a checkpoint rebuilds it."""

import functools
from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import Annotated, Any, Self

import torch
from pydantic import Field, field_validator, model_serializer, model_validator
from torch import Tensor, nn

from ..core.errors import InputError, unknown
from ..core.limits import PARAMETERS
from ..core.settings import Settings
from .deep import Deep
from .kinds import KINDS
from .seeding import seeded
from .unet import UNet

_GROWING = ("stages", "channels", "unets")
_Count = Annotated[int, Field(ge=1, le=2**22)]


class Architecture(Settings):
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
    def _not_absurd(self) -> Self:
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
    def _without_what_it_lacks(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in dump(self).items() if value is not None}

    @property
    def is_straight(self) -> bool:
        """Whether it gives the p values of one S for one H, and not an image. It can then answer for no other."""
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
        """Whether this is `other`, or `other` grown, so that it can start from its weights."""
        other = other.as_deep() if self.kind == "deep" else other
        if self.kind != other.kind or KINDS[self.kind].channels == 1 or len(self.widths) < len(other.widths):
            return self == other
        sizes = {name: max(getattr(self, name) or 0, getattr(other, name) or 0) or None for name in _GROWING}
        widths = tuple(map(max, zip_longest(self.widths, other.widths, fillvalue=0)))
        return self == other.replace(**sizes, widths=widths)


@functools.lru_cache(maxsize=64)
def _parameter_count(architecture: Architecture) -> int:
    """A checkpoint's header names the same architecture for every leg of its training, and each is checked."""
    return sum(parameter.numel() for parameter in architecture.outline().parameters())


@torch.no_grad()
def start_from(network: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Copy each of a smaller network's tensors into a corner of this one's, so that it begins by doing the same.

    New features keep their random weights, and so can learn, but the old ones do not listen to them yet.
    """
    state = network.spread(state) if isinstance(network, Deep) else state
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
