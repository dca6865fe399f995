"""The Explore tab's extra figures: the best result without NPN, the doubt, the phase and planted details."""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from PIL import Image

from ...core.device import to_numpy
from ...core.errors import InputError
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solve import planting
from ...storage import complex_image
from ..serving import Snapshot, Steps
from .encoding import HEAT, data_url, image_url, short, shorts
from .null_space import null_space_figures
from .run import prepare, run_at

Extra = Generator[Snapshot | None, None, dict[str, Any]]
ERROR_RANGE = 0.2
"""The top of the colour scale of the browser's error maps, which the doubt map shares."""
_MOST_MAPS = 8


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


def _null_space(experiment: Experiment, source: Source) -> Extra:
    problem, _ = prepare(experiment, source)
    yield None
    return null_space_figures(problem, "coffee" if source.sample == "cat" else "cat")


def _plant(experiment: Experiment, source: Source, *details: planting.Detail) -> Extra:
    planted = yield from planting.steps((yield from run_at(experiment, source)).result, details)
    images = {name: image_url(getattr(planted, name)) for name in ("wanted", "baseline", "npn")}
    kept = [shares and shorts(shares) for shares in planted.kept]
    return {"details": [detail.model_dump() for detail in details], "images": images, "kept": kept}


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
