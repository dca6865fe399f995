"""A coded aperture in the page. Run this file, or `npn-demo --load coded_aperture.py serve`."""

from typing import Annotated

import torch
from pydantic import Field

import npn_demo as npn

Share = Annotated[float, Field(ge=0.1, le=1, description="How much of the code is open.")]
Block = Annotated[int, Field(ge=1, le=4, description="The side of a sensor's pixel, in the image's.")]


@npn.define_task("coded-aperture")
def CodedAperture(shape, share: Share = 0.5, block: Block = 2):
    """The scene passes a random code, and falls on a coarse sensor."""
    code = torch.rand(shape[1:]) < share
    return lambda x: torch.nn.functional.avg_pool2d(code * x, block)


if __name__ == "__main__":
    from npn_demo.ui import launch

    launch()
