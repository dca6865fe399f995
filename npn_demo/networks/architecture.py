"""A network's shape as plain values, from which a checkpoint rebuilds it."""

from collections.abc import Callable
from typing import Annotated, Self

import torch
from pydantic import Field, field_validator, model_validator
from torch import nn

from ..errors import InputError, unknown
from ..limits import PARAMETERS
from ..settings import Settings
from .cascade import Cascade
from .comparators import Decomposition, NullSpaceNetwork
from .denoiser import Denoiser
from .diffusion import DiffusionPrior
from .plain import ConvNeXtStyle, PaperUNet
from .seeding import seeded
from .unrolled import Stages

_BUILDERS: dict[str, Callable[["Architecture"], nn.Module]] = {
    "cascade": lambda a: Cascade(a.widths, a.stages, a.centre),
    "unet": lambda a: PaperUNet(a.widths),
    "convnext": lambda a: ConvNeXtStyle(a.widths[0], a.stages),
    "denoiser": lambda a: Denoiser(a.widths),
    "diffusion": lambda a: DiffusionPrior(a.widths, a.centre),
    "unrolled": lambda a: Stages(a.widths, a.stages, a.centre),
    "dnsn": lambda a: NullSpaceNetwork(a.widths, a.stages, a.centre),
    "ddn-i": lambda a: Decomposition(a.widths, a.stages, a.centre, cascade=False),
    "ddn-c": lambda a: Decomposition(a.widths, a.stages, a.centre, cascade=True),
}


class Architecture(Settings):
    kind: str
    widths: tuple[Annotated[int, Field(ge=4, le=1024)], ...] = Field(min_length=1, max_length=5)
    stages: int = Field(default=1, ge=1, le=12)
    centre: float = Field(default=0, ge=0, le=1)

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in _BUILDERS:
            raise unknown("network", kind, _BUILDERS)
        return kind

    @model_validator(mode="after")
    def _not_absurd(self) -> Self:
        if (count := self.parameter_count()) > PARAMETERS:
            raise InputError(f"This architecture has {count:,} parameters, over the limit of {PARAMETERS:,}.")
        return self

    def outline(self) -> nn.Module:
        """The network with shapes but no storage."""
        with torch.device("meta"):
            return _BUILDERS[self.kind](self)

    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.outline().parameters())

    def build(self, seed: int, device: torch.device) -> nn.Module:
        return seeded(lambda: _BUILDERS[self.kind](self), seed).to(device)
