"""A smooth estimate of the dB that any settings lose on any problem, learned from the trials.

The best PSNR that a problem allows is not known, so only the differences between the runs of one trial are fitted.
The constants below were chosen by hand, guided by the fit to ADMM's trials that were left out.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...networks import seeded

_MEMBERS, _WIDTHS = 6, (32, 32)
"""The networks of the ensemble, and their hidden layers. They disagree where the trials say little."""
_FLOOR = 0.04
"""A run's error is taken to be proportional to its loss plus this many dB."""
_BATCH, _RATE, _DECAY = 40, 0.01, 0.3
_JITTER = 0.2
"""Features are moved at random by this share of their spread. Without that, the networks learn each trial by heart."""


class Surrogate(nn.Module):
    """An ensemble of small networks, from (members, …, inputs) to a loss in dB, (members, …)."""

    def __init__(self, examples: Tensor) -> None:
        super().__init__()
        self.mean, self.spread = examples.mean(0), examples.std(0).clamp_min(0.2)
        sizes = list(zip((examples.shape[1], *_WIDTHS), (*_WIDTHS, 1), strict=True))
        self.weights = nn.ParameterList(0.6 * torch.randn(_MEMBERS, a, b) / math.sqrt(a) for a, b in sizes)
        self.biases = nn.ParameterList(torch.zeros(_MEMBERS, 1, b) for _, b in sizes)

    def forward(self, inputs: Tensor) -> Tensor:
        x = ((inputs - self.mean) / self.spread).flatten(1, -2)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = torch.baddbmm(bias, F.silu(x) if layer else x, weight)
        return x.view(inputs.shape[:-1]).clamp_max(3).exp()

    def cautious(self, inputs: Tensor) -> Tensor:
        """For (N, inputs): the members' mean loss, plus their disagreement."""
        losses = self(inputs.expand(_MEMBERS, *inputs.shape))
        return losses.mean(0) + (losses.var(0) + 1e-6).sqrt()


def misfit(predicted: Tensor, losses: Tensor, is_run: Tensor) -> Tensor:
    """The negative log likelihood of trials (…, runs), each of which may be off by a constant of its own."""
    scale, errors = predicted + _FLOOR, losses - predicted
    weights = is_run / scale.square()
    offset = (weights * errors).sum(-1, keepdim=True) / weights.sum(-1, keepdim=True)
    each = F.huber_loss((errors - offset) / (0.4 * scale), torch.zeros_like(scale), reduction="none", delta=1.5)
    # The last term is what is left of the constant when it is integrated out.
    return (((each + scale.log()) * is_run).sum(-1) + weights.sum(-1).log() / 2).mean() / is_run.sum(-1).mean()


def fit_surrogate(inputs: list[Tensor], losses: list[Tensor], is_continuous: Tensor) -> Surrogate:
    """Learn from trials, each with its runs' inputs (runs, inputs) and their losses (runs,).

    `is_continuous` marks the inputs that are features of the problem, other than its kind.
    """
    network, rng = seeded(lambda: Surrogate(torch.cat(inputs)), 0), np.random.default_rng(0)
    columns = (inputs, losses, [torch.ones_like(each) for each in losses])
    padded, *targets = (nn.utils.rnn.pad_sequence(each, batch_first=True) for each in columns)
    steps = 300 + min(3 * len(inputs), 4000)
    optimiser = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, total_steps=steps)
    for _ in range(steps):
        batch = torch.from_numpy(rng.integers(len(inputs), size=(_MEMBERS, _BATCH)))
        jitter = torch.from_numpy(rng.normal(0, _JITTER, (*batch.shape, 1, len(is_continuous)))).float()
        optimiser.zero_grad()
        misfit(
            network(padded[batch] + jitter * is_continuous * network.spread), *(each[batch] for each in targets)
        ).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network.requires_grad_(False)
