"""Adjoints from autograd, and autograd from adjoints."""

from typing import Any

import torch
from torch import Tensor

from .general import LinearMap


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: LinearMap, adjoint: LinearMap) -> Tensor:
        ctx.maps = (adjoint, apply)
        return apply(x)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Linear.apply(gradients[0], *ctx.maps), None, None


def through_adjoint(x: Tensor, apply: LinearMap, adjoint: LinearMap) -> Tensor:
    """`apply(x)`, which autograd differentiates through `adjoint`, to any order."""
    return _Linear.apply(x, apply, adjoint)


def adjoint_of(function: LinearMap, image: Tensor) -> LinearMap:
    """The adjoint of a linear `function` of images shaped like `image`, (1, C, H, W).

    A linear map has one derivative everywhere, so one graph for each size of batch serves every call.
    """
    graphs: dict[int, tuple[Tensor, Tensor]] = {}

    def adjoint(values: Tensor) -> Tensor:
        if len(values) not in graphs:
            with torch.enable_grad():
                x = image.new_zeros(len(values), *image.shape[1:]).requires_grad_()
                graphs[len(values)] = function(x), x
        return torch.autograd.grad(*graphs[len(values)], values, retain_graph=True)[0]

    return adjoint
