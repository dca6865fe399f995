"""The null-space view, in which the visitor changes the image and sees that y does not change."""

import base64
import math
from typing import Any

import torch
from torch import Tensor

from ...core.device import to_numpy
from ...core.errors import InputError
from ...io.fit import resize, to_grey
from ...io.samples import load_sample
from ...operators import NEAR_NULL, Operator
from ...problems.problem import Problem
from .encoding import image_url, short

MOST_PIXELS = 640**2
"""Chosen by hand, so that the browser can redraw the image while the slider moves."""
PLAIN_CHANGE = 0.1
"""An invisible part that is fainter than this, as a root mean square, is amplified to it. Chosen by hand."""


def kept_pixels(H: Operator) -> Tensor | None:
    """The mask (1, 1, H, W), if all that H does is to drop pixels."""
    if H.is_complex or H.spectrum is not None:
        return None
    probe = H.probe()
    seen = H.A(probe)
    return (seen != 0).float() if seen.shape == probe.shape and torch.equal(seen, probe * (seen != 0)) else None


def _other_picture(image: Tensor, name: str) -> Tensor:
    """A sample, cropped to the shape and the colours of `image` (C, H, W)."""
    picture, (channels, height, width) = load_sample(name).to(image.device), image.shape
    fit = min(picture.shape[1] / height, picture.shape[2] / width)
    rows, columns = max(1, int(fit * height)), max(1, int(fit * width))
    top, left = (picture.shape[1] - rows) // 2, (picture.shape[2] - columns) // 2
    picture = resize(picture[:, top : top + rows, left : left + columns], height, width)
    return picture if channels == 3 else to_grey(picture)


def _over_the_hole(image: Tensor, name: str, kept: Tensor) -> Tensor:
    """`image` with a sample pasted over all that is not `kept`, and a little around it, so that it can be made out."""
    if not len(missing := (kept[0, 0] == 0).nonzero()):
        return _other_picture(image, name)
    low, high, pasted = missing.amin(0), missing.amax(0) + 1, image.clone()
    margin = (high - low) // 10
    (top, left), (bottom, right) = (low - margin).clamp_min(0).tolist(), (high + margin).tolist()
    pasted[:, top:bottom, left:right] = _other_picture(image[:, top:bottom, left:right], name)
    return pasted


def _in_browser(problem: Problem, space: str) -> dict[str, Any] | None:
    """H for the browser to apply itself, where it is a mask on the pixels or a filter on the frequencies."""
    H = problem.H
    if (mask := kept_pixels(H)) is not None:
        return {"kind": "mask", "mask": image_url(mask[0])}
    if H.spectrum is None or H.is_complex:
        return None
    impulse = torch.zeros_like(H.probe())
    impulse[..., 0, 0] = 1
    response = H.normal(impulse) if space == "k-space" else H.A(impulse)
    if response.shape != impulse.shape:
        return None
    packed = base64.b64encode(to_numpy(response).astype("<f4").tobytes()).decode()
    return {"kind": "k-space" if space == "k-space" else "filter", "impulse": packed, "floor": NEAR_NULL}


@torch.no_grad()
def null_space_figures(problem: Problem, other: str) -> dict[str, Any]:
    """The image with an `operator` that the browser can apply; or else the `ends` of the slider, which it blends."""
    H, task = problem.H, problem.task
    if math.prod(H.shape) > MOST_PIXELS:
        raise InputError("This image is too large to change live. Crop it, or choose a sample.")
    x = problem.network if problem.truth is None else problem.truth
    image = H.visible(x)[0]
    picture = _other_picture(image, other) if (kept := kept_pixels(H)) is None else _over_the_hole(image, other, kept)
    if operator := _in_browser(problem, task.space):
        return {"image": image_url(image), "other": image_url(picture), "operator": operator, "plain": PLAIN_CHANGE}

    whole = torch.zeros_like(x)
    whole[0, : len(picture)] = picture - x[0, : len(picture)]
    invisible = H.null_part(whole)
    invisible *= (PLAIN_CHANGE / invisible.square().mean().sqrt().clamp_min(1e-3)).clamp_min(1)

    def end(v: Tensor) -> dict[str, Any]:
        return {
            "image": image_url(H.visible(x + v)[0]),
            "measurement": image_url(task.picture(H, H.A(x + v))[0]),
            "image_change": short((v.norm() / x.norm()).item()),
            "y_change": short((H.A(v).norm() / H.A(x).norm()).item()),
        }

    return {"ends": {"none": end(0 * whole), "invisible": end(invisible), "all": end(whole)}}
