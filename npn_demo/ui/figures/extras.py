"""Explore's extra figures: the best result without NPN, the doubt, the phase, planted details, the null space."""

import base64
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ...core.device import to_numpy
from ...core.errors import InputError
from ...io.fit import resize, to_grey
from ...io.samples import load_sample
from ...operators import NEAR_NULL
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.source import Source
from ...solve import planting
from ...storage import complex_image
from ..serving import Snapshot, Steps
from .encoding import HEAT, data_url, image_url, short, shorts
from .run import kept_pixels, prepare, run_at

Extra = Generator[Snapshot | None, None, dict[str, Any]]
ERROR_RANGE = 0.2
"""The top of the colour scale of the browser's error maps, which the doubt map shares."""
_MOST_MAPS = 8
MOST_PIXELS = 640**2
"""Chosen by hand, so that the browser can redraw the image while the slider moves."""
PLAIN_CHANGE = 0.1
"""An invisible part that is fainter than this, as a root mean square, is amplified to it. Chosen by hand."""


def _rival(experiment: Experiment, source: Source) -> Extra:
    result = (yield from run_at(experiment, source)).result
    rival = yield from result.rival_steps()
    return {"verdict": result.verdict} | ({"title": rival.title, "psnr": short(rival.psnr)} if rival else {})


def _doubt(experiment: Experiment, source: Source) -> Extra:
    result = (yield from run_at(experiment, source)).result
    doubt = yield from result.doubt_steps()
    return {
        "image": image_url((doubt / ERROR_RANGE).sqrt(), HEAT),
        "typical": short(doubt.square().mean().sqrt().item()),
    }


def complex_url(values: np.ndarray) -> str:
    """A complex image (H, W), with its phase as the hue and its size as the brightness."""
    size = np.abs(values) / max(np.quantile(np.abs(values), 0.99), 1e-12)
    planes = [(np.angle(values) / (2 * math.pi)) % 1, np.full(size.shape, 0.75), np.sqrt(size.clip(0, 1))]
    return data_url(Image.merge("HSV", [Image.fromarray(np.uint8(255 * plane)) for plane in planes]).convert("RGB"))


def _phase(experiment: Experiment, source: Source) -> Extra:
    result = (yield from run_at(experiment, source)).result
    problem, maps = result.problem, getattr(result.problem.H, "maps", None)
    image = complex_image(problem, result.last.npn.x) if result.last else None
    if maps is None or image is None:
        raise InputError("This image has no phase. Raise Coils under More settings, or load a real MRI scan.")
    return {
        "image": complex_url(to_numpy(image)),
        "maps": [complex_url(to_numpy(problem.cropped(coil))) for coil in maps[0, :_MOST_MAPS]],
        "coils": maps.shape[1],
    }


def _plant(experiment: Experiment, source: Source, *details: planting.Detail) -> Extra:
    planted = yield from planting.steps((yield from run_at(experiment, source)).result, details)
    images = {name: image_url(getattr(planted, name)) for name in ("wanted", "baseline", "npn")}
    kept = [shares and shorts(shares) for shares in planted.kept]
    return {"details": [detail.model_dump() for detail in details], "images": images, "kept": kept}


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
def _null_space(experiment: Experiment, source: Source) -> Extra:
    """The view in which the visitor changes the image and sees that y does not change.

    It has the image with an `operator` that the browser can apply; or else the `ends` of the slider, which it blends.
    """
    problem, _ = prepare(experiment, source)
    yield None
    H, task, other = problem.H, problem.task, "coffee" if source.sample == "cat" else "cat"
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


EXTRAS: dict[str, Callable[..., Extra]] = {
    "plant": _plant,
    "touch": _null_space,
    "phase": _phase,
    "doubt": _doubt,
    "rival": _rival,
}


def extra_steps(experiment: Experiment, source: Source, name: str, *details: planting.Detail) -> Steps:
    """Compute the extra figure `name`, and yield it as the last snapshot."""
    figures: Snapshot = yield from EXTRAS[name](experiment, source, *details)
    yield figures
