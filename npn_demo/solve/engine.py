"""Runs a solver on batches. The two sides of a run, a sweep, a folder of images and a scan's slices are all batches."""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Literal, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from ..checkpoints.hub import Report
from ..core.device import in_batches, items_at_once, keep_freed_memory
from ..core.metrics import SSIM, psnr
from ..networks import denoise_complex
from ..problems.problem import Problem
from ..solvers import DENOISERS, SOLVERS, DataTerm, Denoise, Knobs, Setup
from ..solvers.data_term import Concatenated
from ..solvers.denoisers import averaged, cycle_spinning, in_colour, own_denoiser
from .method import Method, checkpoint_for, shipped_name

Value = TypeVar("Value")
Metric = Literal["psnr", "ssim"]
StopRule = Callable[[int, Tensor], Tensor | None]
"""(iteration from 1, iterate) → the answer, once there is no need to go on. It may keep state between calls."""


@dataclass(frozen=True)
class BatchItem:
    """One problem with one side's settings."""

    problem: Problem
    knobs: Knobs
    stop: StopRule | None = None
    """Ends this item early in `run_batch`. Each item has its own, so that its answer does not depend on the others."""

    @property
    def start(self) -> Tensor:
        return self.problem.network if self.knobs.get("warm") else self.problem.linear

    def knob(self, name: str) -> float:
        # Stored settings may have `start` 0, which means an image of zeros. A warm start overrides that.
        return 1.0 if name == "start" and self.knobs.get("warm") else self.knobs[name]


class Outcome(NamedTuple):
    """What `run_batch` gives for one item. The tensors are still on the problem's device."""

    x: Tensor
    """The answer, (1, C, H, W)."""
    iterations: int
    curves: Tensor = torch.empty(0)
    """(metrics, iterations), against the problem's reference. An iterate that is not finite scores 0."""


def iterate(method: Method, items: Sequence[BatchItem], report: Report | None = None) -> Iterator[Tensor]:
    """The iterates, (K, C, H, W), of K items of one shape. `report` is told the progress of any download."""
    keep_freed_memory()
    solver, first = SOLVERS[method.solver], items[0].problem
    switches = [name for name in solver.switches if items[0].knobs[name]]

    def spinning(prior: Denoise) -> Denoise:
        return cycle_spinning(prior, method.seed, first.task.scan) if "spin" in switches else prior

    setup = Setup(
        iterations=method.iterations,
        knobs={name: first.linear.new_tensor([[[[item.knob(name)]]] for item in items]) for name in solver.knobs},
        denoise=spinning(denoiser_for(method, first, report)),
        step=method.step,
        seed=method.seed,
        linear=_stacked([item.start for item in items]),
        noise=first.noise,
        networks=tuple(checkpoint_for(role, method.solver, first).network(first.y.device) for role in solver.weights),
        switches=switches,
        spinning=spinning,
    )
    # As a decorator, no_grad covers each resumption and nothing between them, on whichever thread that happens.
    iterates = torch.no_grad()(solver.run)(_data_term(items), setup)
    return averaged(iterates, method.iterations) if "spin" in switches else iterates


@torch.no_grad()
def run_batch(
    method: Method, items: Sequence[BatchItem], metrics: Sequence[Metric] = ()
) -> Generator[None, None, list[Outcome]]:
    """Solve any number of items, of any shapes, with a pause after each iteration. The outcomes are in their order.

    Items that can share a call of the prior are solved together, as many as suit the device. Unless an item has a
    stop rule, nothing here waits for the device.
    """
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, item in enumerate(items):
        # The unrolled networks are told one noise level for a whole batch.
        noise = item.problem.noise if "unrolled" in SOLVERS[method.solver].weights else None
        switches = tuple(item.knobs[name] for name in SOLVERS[method.solver].switches)
        alike[item.problem.linear.shape, noise, switches].append(place)
    outcomes: dict[int, Outcome] = {}
    for places in alike.values():
        for batch in in_batches(places, batch_size(items[places[0]].problem)):
            found = yield from _run_together(method, [items[place] for place in batch], metrics)
            outcomes.update(zip(batch, found, strict=True))
    return [outcomes[place] for place in range(len(items))]


def batch_size(problem: Problem) -> int:
    """How many items like this one are solved together. It is at least 2, the two sides of a run."""
    return max(2, items_at_once(problem.linear))


def _run_together(
    method: Method, items: Sequence[BatchItem], metrics: Sequence[Metric]
) -> Generator[None, None, list[Outcome]]:
    score, scores = _scorer(items, metrics), list[Tensor]()
    stopped: dict[int, tuple[Tensor, int]] = {}
    for iteration, x in enumerate(iterate(method, items), 1):
        scores.append(score(x))
        for place, item in enumerate(items):
            if item.stop and place not in stopped and (answer := item.stop(iteration, x[place, None])) is not None:
                stopped[place] = answer, iteration
        if len(stopped) == len(items):
            break
        yield
    curves = torch.stack(scores, dim=-1).nan_to_num(0)
    ends = (stopped.get(place, (x[place, None], iteration)) for place in range(len(items)))
    return [Outcome(answer, count, curves[place, :, :count]) for place, (answer, count) in enumerate(ends)]


def _scorer(items: Sequence[BatchItem], metrics: Sequence[Metric]) -> Callable[[Tensor], Tensor]:
    """A function from a batch of iterates to their metrics, (K, metrics). Images shown alike are scored at once."""
    if not metrics:
        return lambda x: x.new_empty(len(x), 0)
    counts, meters = [], []
    for _, group in groupby((item.problem for item in items), lambda each: (id(each.picture or each.H), each.window)):
        problems = list(group)
        truth = _stacked([cast(Tensor, problem.reference) for problem in problems])
        counts.append(len(problems))
        meters.append(
            (problems[0], [SSIM(truth) if name == "ssim" else partial(psnr, truth=truth) for name in metrics])
        )

    def score(x: Tensor) -> Tensor:
        rows = []
        for part, (problem, own) in zip(x.split(counts), meters, strict=True):
            shown = problem.shown(part)
            rows.append(torch.stack([meter(shown) for meter in own], dim=1))
        return torch.cat(rows)

    return score


def finish(steps: Generator[None, None, Value]) -> Value:
    """Run work that pauses to its end, and return its value."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


def denoiser_for(method: Method, problem: Problem, report: Report | None = None) -> Denoise:
    """The solver's prior. For `shipped`, that is the user's checkpoint, else the task's, else the general denoiser."""
    solver, device = SOLVERS[method.solver], problem.y.device
    role = "diffusion" if "diffusion" in solver.weights else "denoiser"
    name = method.denoiser if "denoiser" in solver.uses else "shipped"
    if not isinstance(name, str):
        return own_denoiser(name)
    if name == "shipped" and (role == "diffusion" or role in problem.weights or shipped_name(role, problem)):
        checkpoint = checkpoint_for(role, method.solver, problem)
        network: Denoise
        network, channels = checkpoint.network(device), checkpoint.header.recipe.architecture.channels
        if role == "denoiser" and role not in problem.weights and problem.task.non_negative:
            network = _above(problem.floor, network)
    else:
        network, channels = DENOISERS[name].make(device, report), 1
    if problem.H.is_complex:
        return denoise_complex(network, 2 if channels == 2 else 1)
    return network if channels == problem.linear.shape[1] == 3 else in_colour(network)


def _above(floor: float, denoise: Denoise) -> Denoise:
    """Keep a denoiser's output above `floor`, which it sees as 0.

    It never trained on negative values, and in the null space they could grow.
    """
    return lambda x, sigma: denoise(x - floor, sigma).clamp_min(0) + floor


def _data_term(items: Sequence[BatchItem]) -> DataTerm:
    terms = []
    for (H, S), group in groupby(items, key=lambda item: (item.problem.H, item.problem.S)):
        members = list(group)
        y = _stacked([item.problem.y for item in members])
        s_estimate = _stacked([item.problem.s_estimate for item in members])
        terms.append(DataTerm(H, S, y, s_estimate, [item.knobs["gamma"] for item in members]))
    return terms[0] if len(terms) == 1 else Concatenated(terms)


def _stacked(tensors: Sequence[Tensor]) -> Tensor:
    """The tensors as one batch. Repeats of one tensor share its memory, which can be 50 MB."""
    first = tensors[0]
    if all(tensor is first for tensor in tensors):
        return first.expand(len(tensors), *first.shape[1:])
    return torch.cat([*tensors])
