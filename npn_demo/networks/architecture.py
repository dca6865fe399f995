"""A network's shape as plain values, from which a checkpoint rebuilds it."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import torch
from pydantic import Field, field_validator, model_serializer, model_validator
from torch import Tensor, nn

from ..core.errors import InputError, unknown
from ..core.limits import PARAMETERS
from ..core.settings import Settings
from .cascade import Cascade
from .comparators import Decomposition, NullSpaceNetwork
from .denoiser import Denoiser
from .diffusion import DiffusionPrior
from .plain import ConvNeXtStyle, PaperUNet
from .seeding import seeded
from .straight import Straight
from .unrolled import Stages

_BUILDERS: dict[str, Callable[["Architecture"], nn.Module]] = {
    "cascade": lambda a: Cascade(a.widths, a.stages, a.centre, a.channels),
    "unet": lambda a: PaperUNet(a.widths),
    "convnext": lambda a: ConvNeXtStyle(a.widths[0], a.stages),
    "straight": lambda a: Straight(a.widths[0], a.stages, *a.dense or (1, 1)),
    "denoiser": lambda a: Denoiser(a.widths, a.channels),
    "diffusion": lambda a: DiffusionPrior(a.widths, a.centre),
    "unrolled": lambda a: Stages(a.widths, a.stages, a.centre),
    "dnsn": lambda a: NullSpaceNetwork(a.widths, a.stages, a.centre),
    "ddn-i": lambda a: Decomposition(a.widths, a.stages, a.centre, cascade=False),
    "ddn-c": lambda a: Decomposition(a.widths, a.stages, a.centre, cascade=True),
}
COMPLEX_KINDS = ("cascade", "denoiser")
_Count = Annotated[int, Field(ge=1, le=2**22)]


class Architecture(Settings):
    kind: str
    widths: tuple[Annotated[int, Field(ge=4, le=1024)], ...] = Field(min_length=1, max_length=5)
    stages: int = Field(default=1, ge=1, le=12)
    centre: float = Field(default=0, ge=0, le=1)
    channels: int = Field(default=1, ge=1, le=2)
    """Two for a network that takes complex images whole."""
    dense: tuple[_Count, _Count] | None = None
    """The inputs and outputs, n and p, of a straight G's last layer."""

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in _BUILDERS:
            raise unknown("network", kind, _BUILDERS)
        return kind

    @model_validator(mode="after")
    def _not_absurd(self) -> Self:
        if self.channels > 1 and self.kind not in COMPLEX_KINDS:
            raise InputError(f"Only {' and '.join(COMPLEX_KINDS)} networks take two channels.")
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
            return _BUILDERS[self.kind](self)

    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.outline().parameters())

    def build(self, seed: int, device: torch.device) -> nn.Module:
        return seeded(lambda: _BUILDERS[self.kind](self), seed).to(device)

    def holds(self, other: "Architecture") -> bool:
        """Whether this is `other`, or `other` with more channels or stages, so that it can start from its weights."""
        grown = other.replace(stages=max(self.stages, other.stages), channels=max(self.channels, other.channels))
        return self == other or (self == grown and self.kind in COMPLEX_KINDS)


@torch.no_grad()
def start_from(network: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Copy each of a smaller network's tensors into a corner of this one's, so that it begins by doing the same."""
    for name, own in network.state_dict().items():
        if name in state:
            if own.ndim > 1:
                own.zero_()
            own[tuple(slice(side) for side in state[name].shape)] = state[name]
