"""DeepInverse's published denoisers, and its RAM as a G, fetched from the Hub on first use."""

import functools
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from deepinv import models
from torch import Tensor, nn

from ..core.errors import InputError
from . import hub
from .predictor import Model


@dataclass(frozen=True)
class Published:
    """A published network: where its weights are, and how to build it."""

    title: str
    repo: str
    file: str
    make: Callable[[], nn.Module]
    fixed_sigma: float | None = None
    """The only noise level that it was trained for, if so."""


_DNCNN = functools.partial(models.DnCNN, 1, 1, pretrained=None)
MODELS = {
    "dncnn": Published("DnCNN", "deepinv/dncnn", "dncnn_sigma2_gray.pth", _DNCNN, 2 / 255),
    "dncnn-lipschitz": Published(
        "DnCNN-Lipschitz", "deepinv/dncnn", "dncnn_sigma2_lipschitz_gray.pth", _DNCNN, 2 / 255
    ),
    "drunet": Published(
        "DRUNet", "deepinv/drunet", "drunet_deepinv_gray_finetune_26k.pth", lambda: models.DRUNet(1, 1, pretrained=None)
    ),
    "restormer": Published(
        "Restormer",
        "deepinv/restormer",
        "gaussian_gray_denoising_blind.pth",
        lambda: models.Restormer(1, 1, pretrained=None),
    ),
}
PREDICTORS = {"ram": Published("RAM", "mterris/ram", "ram.pth.tar", lambda: models.RAM(pretrained=False))}
PUBLISHED = MODELS | PREDICTORS


def fetch(name: str, report: hub.Report | None = None) -> Path:
    """The file of a published network's weights, downloaded unless it is cached."""
    model = PUBLISHED[name]
    try:
        return hub.cached(model.repo, model.file) or hub.Repository(model.repo).download(model.file, report=report)
    except InputError as error:
        raise InputError(f"{model.title} needs a download. {error} The shipped networks work offline.") from None


@functools.lru_cache(maxsize=2)
def _load(name: str, file: Path, device: torch.device) -> nn.Module:
    model = PUBLISHED[name]
    network = model.make()
    try:
        state = torch.load(file, map_location=device, weights_only=True)
        # RAM's file lacks a few tensors that its class gained later, so DeepInverse does not load it strictly either.
        missing = network.load_state_dict(state.get("params", state), strict=name in MODELS).missing_keys
        if len(missing) > len(network.state_dict()) // 10:
            raise KeyError(missing[0])
    except (pickle.UnpicklingError, RuntimeError, AttributeError, EOFError, KeyError, IndexError, ValueError):
        raise InputError(f"{model.file} from {model.repo} does not hold plain {model.title} weights.") from None
    return network.to(device).eval().requires_grad_(False)


def denoiser(name: str, device: torch.device, report: hub.Report | None = None) -> Callable[[Tensor, Tensor], Tensor]:
    """A published denoiser as D(x, σ), for grey images."""
    network, fixed = _load(name, fetch(name, report), device), MODELS[name].fixed_sigma

    def denoise(x: Tensor, sigma: Tensor) -> Tensor:
        if fixed is None:
            return network(x, sigma.flatten())
        # Scaling the image about mid-grey turns noise of level σ into the level that the network knows.
        scale = (fixed / sigma.clamp_min(1e-6)).clamp_max(1)
        change = network(0.5 + scale * (x - 0.5)) - (0.5 + scale * (x - 0.5))
        return x + change * sigma / fixed

    return denoise


def predictor(name: str, device: torch.device) -> Model:
    """A published reconstruction network, as the f of a G."""
    return Model(_load(name, fetch(name), device), unit_norm=True)


def is_cached(name: str) -> bool:
    return hub.cached(PUBLISHED[name].repo, PUBLISHED[name].file) is not None
