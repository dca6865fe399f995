"""Unrolled networks, whose U-Nets alternate with products with H: two kinds of f for G(y) = S·f(y, H), and FISTA."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from ..core import colour
from ..operators import LinearMap, Operator, WarmStartedProx
from .transforms import level_plane, plane_views
from .unet import UNet

_LEAST_NOISE, _USUAL_NOISE = 0.003, 0.01
"""A floor that keeps ρ above zero, chosen by hand, and the default noise level, at which σₜ = aₜ."""
_FASTER = 10
"""The schedule is stored divided by this, so that the optimiser moves it that many times faster than the U-Nets."""
_PLANE = (-2, -1)


def _shift(stage: int) -> list[int]:
    """A stage's offset, for cycle spinning. A U-Net's errors repeat with its stride, so offsets cancel them."""
    return [3 * stage % 8, 5 * stage % 8]


class Deep(nn.Module):
    """ADMM, unrolled and trained end to end. From z ← back(y) and u ← 0, each of the `stages` does:

        x ← argmin ‖Hx − y‖² + ρₜ‖x − z + u‖²
        d ← UNet([x + u, σₜ, x + u − z, u], the last stage's features)
        z ← x + u + d,  u ← −βₜ·d

    with σₜ = aₜ·(noise / 0.01)^bₜ and ρₜ = cₜ·(noise / σₜ)². It needs only H, Hᵀ and a linear start, so it serves
    any operator of about norm 1. Each of the `unets` serves an equal run of stages. With two `channels` images are
    complex; with three they are in colour or grey.
    """

    takes_any_channels = True

    def __init__(self, widths: Sequence[int], stages: int, centre: float, channels: int = 1, unets: int = 2) -> None:
        super().__init__()
        self.centre, self.channels = centre, channels
        self.unets = nn.ModuleList(UNet(3 * channels + 1, widths, channels, exact=False) for _ in range(unets))
        self.gates = nn.Parameter(torch.zeros(stages, widths[0]))
        ones, share = torch.ones(stages), torch.linspace(0, 1, stages)
        log_a = math.log(0.17) + share * math.log(0.035 / 0.17)
        self.schedule = nn.Parameter(torch.stack([log_a, 0.2 + 0.5 * share, 0 * ones, ones], dim=1) / _FASTER)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float | Tensor) -> Tensor:
        """Measurements (B, …) → images (B, C, H, W). `noise` is one level, or one for each item, (B, 1, 1, 1)."""
        z = back(y)
        noise = torch.as_tensor(noise, device=z.device).clamp_min(_LEAST_NOISE)
        noise = noise * (colour.NOISE_SCALE if self.channels == z.shape[1] == 3 else 1)
        view, undo = plane_views(self.channels, z.shape[1], H.is_complex)
        u, memory = torch.zeros_like(z), None
        data = WarmStartedProx(H.normal, H.shifted_inverse, H.A_adjoint(H.weigh(y)), z, H.inner_iterations)
        for stage, ((log_a, b, log_c, beta), gate) in enumerate(zip(_FASTER * self.schedule, self.gates, strict=True)):
            sigma = (log_a + b * (noise / _USUAL_NOISE).log()).exp()
            v = data.prox(z - u, log_c.exp() * (noise / sigma) ** 2) + u
            parts = [view(part) for part in (v, 4 * (v - z), 4 * u)]
            # Further channels come last, so that a grey network's weights are a corner of a complex one's.
            firsts, others = [part[:, :1] for part in parts], [part[:, 1:] for part in parts]
            level = level_plane(2 * sigma, firsts[0])
            views = torch.cat([firsts[0] - self.centre, *firsts[1:], level, *others], dim=1)
            shift, before = _shift(stage), _shift(stage - 1)
            if memory is not None:
                memory = memory.roll([(now - then) // 2 for now, then in zip(shift, before, strict=True)], _PLANE)
                memory = memory * (_FASTER * gate).to(memory.dtype)[:, None, None]
            unet = self.unets[self.unet_of(stage)]
            update, memory = unet.with_memory(views.roll(shift, _PLANE), memory)  # type: ignore[operator]
            d = undo(0.25 * update.roll([-step for step in shift], _PLANE))
            z, u = v + d, -beta * d
        return z

    def unet_of(self, stage: int) -> int:
        """The U-Net of a stage. Each run of stages alternates between a pair: one for even shifts, and one for odd."""
        pair = stage * max(1, len(self.unets) // 2) // len(self.gates)
        return (2 * pair + stage % 2) % len(self.unets)

    def converted(self, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Convert the weights of a smaller deep f, a cascade or a denoiser to this network's stages."""
        if "steps" in state:
            state = self._from_cascade(state)
        if "schedule" not in state:
            return self._from_denoiser(state)
        spread, count = {}, len({name.split(".")[1] for name in state if name.startswith("unets.")})
        for name in self.state_dict():
            if name.startswith("unets."):
                _, index, rest = name.split(".", 2)
                pair = int(index) // 2 * max(1, count // 2) // max(1, len(self.unets) // 2)
                if (source := f"unets.{(2 * pair + int(index) % 2) % count}.{rest}") in state:
                    spread[name] = state[source]
            else:
                rows = state[name].float().T[None]
                spread[name] = nn.functional.interpolate(rows, len(self.gates), mode="linear", align_corners=True)[0].T
        return spread

    def _from_cascade(self, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Convert a cascade's weights. The new inputs, u and σ, start at zero."""
        unets = {name: value.float().clone() for name, value in state.items() if name != "steps"}
        for name, value in unets.items():
            if name.endswith("head.weight"):
                value[:, 8:16] = 0  # each input is four channels here
        without_u = self.schedule.detach() * self.schedule.new_tensor([1, 1, 1, 0])
        return unets | {"gates": torch.full_like(self.gates, 1 / _FASTER), "schedule": without_u}

    def _from_denoiser(self, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Copy a denoiser into every U-Net, with zeros for the other inputs. The network is then plain ADMM."""
        unet = {name.removeprefix("unet."): value.float() for name, value in state.items()}
        given = unet["head.weight"].unflatten(1, (-1, 4))
        head = given.new_zeros(len(given), 3 * self.channels + 1, *given.shape[2:])
        head[:, 0], head[:, 3] = given[:, 0], given[:, 1] / 2
        head[:, 4 : given.shape[1] + 2] = given[:, 2:]
        unet |= {"head.weight": head.flatten(1, 2), "tail.weight": 4 * unet["tail.weight"]}
        return {f"unets.{index}.{name}": value for index in range(len(self.unets)) for name, value in unet.items()}


class Cascade(nn.Module):
    """A shallow f that is quick to train.

    From x ← back(y), each stage does r ← back(y − Hx), x ← x + a·r, x ← x + UNet([x, r, x − back(y), noise]).
    H enters only through those products, so one set of weights serves every mask. `centre` is the grey level
    that counts as no signal: 0 for scans and 0.5 for photos. With two `channels`, images are complex.
    """

    def __init__(self, widths: Sequence[int], stages: int, centre: float, channels: int = 1) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(3 * channels + 1, widths, channels) for _ in range(stages))
        self.steps = nn.Parameter(torch.full((stages,), 0.7))

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float | Tensor) -> Tensor:
        """Measurements (B, …) → images (B, channels, H, W)."""
        x = first = back(y)
        level = level_plane(4 * noise, x[:, :1])
        memory = None
        for unet, step in zip(self.unets, self.steps, strict=True):
            residual = back(y - H.A(x))
            x = x + step * residual
            parts = (x - self.centre, 4 * residual, 2 * (x - first))
            # Imaginary parts come last, so that a grey network's weights are a corner of a complex one's.
            views = torch.cat([*(part[:, :1] for part in parts), level, *(part[:, 1:] for part in parts)], dim=1)
            update, memory = unet.with_memory(views, memory)  # type: ignore[operator]
            x = x + 0.25 * update
        return x


class UnrolledFista(nn.Module):
    """The trained parts of unrolled FISTA: for each iteration a step size, and a U-Net in the denoiser's place."""

    def __init__(self, widths: Sequence[int], stages: int, centre: float) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(2, widths) for _ in range(stages))
        self.steps = nn.Parameter(torch.ones(stages))

    def forward(self, x: Tensor, stage: int, noise: float | Tensor) -> Tensor:
        return x + 0.25 * self.unets[stage](torch.cat([x - self.centre, level_plane(4 * noise, x)], dim=1))
