"""Tasks as a user would write them, for `--load`."""

from typing import Annotated, Literal

import torch
from pydantic import Field

import npn_demo as npn


@npn.define_task("coded-aperture")
def CodedAperture(
    shape,
    share: Annotated[float, Field(ge=0.1, le=0.9)] = 0.5,
    pooling: Literal[1, 2, 4] = 2,
    inverted: bool = False,
    gain: float = 1.0,
    shift: int = 0,
    remark: str = "",
):
    code = (torch.rand(shape[1:]) < share) ^ inverted
    return lambda x: gain * torch.nn.functional.avg_pool2d(code * x.roll(shift, -1), pooling)


@npn.define_task("every-other-row", images="mri")
def EveryOtherRow(shape):
    return lambda x: x[..., ::2, :]
