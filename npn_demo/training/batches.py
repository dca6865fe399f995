"""A step's examples, put together so that images which each have their own H go through the network in one pass.

A worker makes a step's `Pieces`, and `Batches.examples` moves them to the device and joins them. A deep f gets its
operators as stacked forms. Other networks need H and the linear estimate whole, so those are applied image by image.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..core.device import normal_like, to_tensor
from ..networks import LEAST_NOISE, NOISE_RANGE
from ..operators import BlockDiagonal, LinearMap, Operator, upright
from .datasets import Dataset
from .examples import CPU, Draw, Example, Examples, Form, Layout, new_seed

Item = TypeVar("Item")


class Noisy(NamedTuple):
    """Clean images, the same with Gaussian noise, and each one's σ as (B, 1, 1, 1)."""

    x: Tensor
    noisy: Tensor
    sigma: Tensor


def _denoiser_sigmas(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(rng.uniform(math.log(LEAST_NOISE), math.log(0.3), count))


def _diffusion_sigmas(count: int, rng: np.random.Generator) -> np.ndarray:
    """From a diffusion's whole range. Most are near σ = 0.1, where detail appears."""
    anywhere = rng.uniform(math.log(NOISE_RANGE[0]), math.log(NOISE_RANGE[1]), count)
    return np.exp(np.where(rng.random(count) < 0.4, anywhere, rng.normal(-2.2, 1.3, count))).clip(*NOISE_RANGE)


_SIGMAS = {"denoiser": _denoiser_sigmas, "diffusion": _diffusion_sigmas}
"""The roles that never see an H."""


class Stacked(NamedTuple):
    """Measured images whose operators have one form. `target` is HᵀWy, and `start` the linear estimate."""

    x: Tensor
    target: Tensor
    start: Tensor
    noise: Tensor
    form: Form
    is_complex: bool


Pieces = list[Noisy | Stacked | Draw]


class Batches:
    """The pieces of each step, in one process of a group. They depend on the seed, the step and the rank alone."""

    def __init__(self, examples: Examples, dataset: Dataset, rank: int = 0) -> None:
        self.source, self.dataset, self.rank = examples, dataset, rank
        self._layouts = examples.layouts if examples.is_general else 1
        self._is_deep = examples.recipe.architecture.kind == "deep"

    def __getitem__(self, step: int) -> Pieces:
        recipe = self.source.recipe
        rng = np.random.default_rng([recipe.seed, step, *([2, self.rank] if self.rank else [])])
        if recipe.role in _SIGMAS:
            return [self._noisy(rng, recipe.batch)]
        draws = [draw for _ in range(self._layouts) for draw in self._draws(rng, recipe.batch / self._layouts)]
        if not (self._is_deep and self.source.is_general):
            return [*draws]
        pieces = [self._with_form(draw) for draw in draws]
        alike = _grouped((piece for piece in pieces if isinstance(piece, Stacked)), _shapes_and_form)
        return [*map(_stacked, alike), *(piece for piece in pieces if isinstance(piece, Draw))]

    def _draws(self, rng: np.random.Generator, batch: float) -> list[Draw]:
        """Draws of one layout, with about `batch` images of 128² in all."""
        seed, draws, wanted = new_seed(rng), list[Draw](), 1
        while sum(len(draw.x) for draw in draws) < wanted:
            layout = Layout(np.random.default_rng(seed), batch, is_single=True)
            draws.append(self.source.draw(self.dataset, rng, layout))
            wanted = layout.total(draws[0].x[0, 0].numel())
        return draws

    def _noisy(self, rng: np.random.Generator, batch: float) -> Noisy:
        x = self.source.clean(self.dataset, rng, Layout(rng, batch))
        sigma = to_tensor(_SIGMAS[self.source.recipe.role](len(x), rng), CPU).reshape(-1, 1, 1, 1)
        return Noisy(x, x + sigma * normal_like(x, rng), sigma)

    def _with_form(self, draw: Draw) -> Stacked | Draw:
        if len(draw.x) > 1:  # they share their H already
            return draw
        made = self.source.measure(draw, CPU)
        if (form := self.source.form(draw, made.H)) is None:
            return draw
        target, noise = made.H.A_adjoint(made.H.weigh(made.y)), torch.full((1, 1, 1, 1), float(draw.noise))
        return Stacked(made.x, target, made.back(made.y), noise, form, made.H.is_complex)

    def examples(self, pieces: Pieces) -> list[Example | Noisy]:
        """A step's pieces on the device, joined into as few batches as the network can take."""
        source, device = self.source, self.source.device
        is_fixed = source.recipe.sensing is not None
        with_s = is_fixed or source.recipe.role.startswith("unrolled")
        drawn = [source.measure(piece, device, with_s) for piece in pieces if isinstance(piece, Draw)]
        made = [*map(_sharing_h, _grouped(drawn, lambda each: (each.H, each.noise, each.x.shape[1:])))]
        stacked = (piece for piece in pieces if isinstance(piece, Stacked))
        alike = _grouped(stacked, lambda piece: (piece.x.shape[1:], piece.form.is_exact))

        def key(example: Example) -> Hashable:
            H, shape = example.H, example.x.shape[1:]
            return id(example) if is_fixed or self._is_deep or upright(H) else (shape, H.img_size)

        noisy = [Noisy(*(part.to(device) for part in piece)) for piece in pieces if isinstance(piece, Noisy)]
        groups = [*_grouped(made, key), *([*map(self._on_device, group)] for group in alike)]
        return [*noisy, *map(_joined, groups)]

    def _on_device(self, piece: Stacked) -> Example:
        device, form = self.source.device, piece.form
        x, target, start, noise, *tensors = (part.to(device) for part in (*piece[:4], *form.tensors))
        shared = [] if form.shared is None else [self.source.operator(form.shared, device)]
        H = _NormalEquations(form, [*tensors, *shared], x, piece.is_complex)
        return Example(x, target, H, None, lambda _: start, noise)

    def held_out(self, count: int, rng: np.random.Generator) -> list[Example | Noisy]:
        """`count` examples to validate on, each with one H and its S. A larger batch than 2 does not change them."""
        source, batch = self.source, min(2, self.source.recipe.batch)
        if source.recipe.role in _SIGMAS:
            return self.examples([self._noisy(rng, batch) for _ in range(count)])
        layout = Layout(rng, 1 / self._layouts if source.is_general else batch)
        return [source.measure(source.draw(self.dataset, rng, layout), source.device, True) for _ in range(count)]


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return [*groups.values()]


def _shapes_and_form(piece: Stacked) -> Hashable:
    return piece.x.shape, piece.form._replace(tensors=()), *(tensor.shape for tensor in piece.form.tensors)


def _stacked(pieces: Sequence[Stacked]) -> Stacked:
    rows = ((each.x, each.target, each.start, each.noise, *each.form.tensors) for each in pieces)
    x, target, start, noise, *tensors = map(torch.cat, zip(*rows, strict=True))
    return Stacked(x, target, start, noise, pieces[0].form._replace(tensors=tuple(tensors)), pieces[0].is_complex)


def _sharing_h(examples: Sequence[Example]) -> Example:
    return replace(examples[0], x=torch.cat([each.x for each in examples]), y=torch.cat([each.y for each in examples]))


class _NormalEquations(Operator):
    """All that a deep f asks of H, given HᵀWy in the place of y."""

    def __init__(self, form: Form, arguments: Sequence[Any], x: Tensor, is_complex: bool) -> None:
        super().__init__((x.shape[-2], x.shape[-1]), 0, x.device)
        self.form, self.arguments, self.is_complex = form, arguments, is_complex

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return y

    def normal(self, x: Tensor) -> Tensor:
        return self.form.apply(x, None, *self.arguments)

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        return self.form.apply(b, rho, *self.arguments) if self.form.is_exact else None


class _Joined(BlockDiagonal):
    """The operators of several examples. Their values differ in shape, so they lie end to end in one vector."""

    def __init__(self, examples: Sequence[Example]) -> None:
        super().__init__([each.H for each in examples])
        self.counts, self.shapes = [len(each.x) for each in examples], [each.y.shape for each in examples]

    def parts(self, images: Tensor) -> Sequence[Tensor]:
        return images.split(self.counts)

    def each(self, maps: Iterable[LinearMap], values: Tensor) -> list[Tensor]:
        """Each map's answer for its own example's values."""
        parts = zip(maps, values.split([shape.numel() for shape in self.shapes]), self.shapes, strict=True)
        return [apply(part.view(shape)) for apply, part, shape in parts]

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return _end_to_end(H.A(part) for H, part in zip(self.operators, self.parts(x), strict=True))

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return torch.cat(self.each((H.A_adjoint for H in self.operators), y))

    def weigh(self, residual: Tensor) -> Tensor:
        return _end_to_end(self.each((H.weigh for H in self.operators), residual))


def _end_to_end(tensors: Iterable[Tensor]) -> Tensor:
    return torch.cat([tensor.flatten() for tensor in tensors])


def _joined(examples: Sequence[Example]) -> Example:
    if len(examples) == 1:
        return examples[0]
    H, x, y = _Joined(examples), torch.cat([each.x for each in examples]), _end_to_end(each.y for each in examples)
    noise = torch.cat([x.new_ones(len(each.x), 1, 1, 1) * each.noise for each in examples])
    return Example(x, y, H, None, lambda v: torch.cat(H.each((each.back for each in examples), v)), noise, examples)
