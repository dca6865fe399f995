"""Other methods on one problem: solvers and comparator networks against the clock, and their estimates of Sx*."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..checkpoints import store
from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.predictor import predict
from ..core.device import to_numpy
from ..core.errors import InputError, unknown
from ..core.metrics import SSIM, psnr
from ..operators import weighted_energy
from ..problems.experiment import Experiment
from ..problems.posing import pose
from ..problems.problem import Problem
from ..solve import BatchItem, choose, initial_method, iterate
from ..solvers import SOLVERS, offered
from .scores import reference_of

NETWORKS = {"dnsn": "DNSN", "ddn-i": "DDN-I", "ddn-c": "DDN-C", "w": "Direct network W"}
"""The comparator networks. Each ships as `name-family`. `twin-family` is a G of the same size, data and training."""
BUDGETS = (
    "DNSN, DDN, W and the small G each have about 470,000 weights and had 428 to 450 training steps, so only they can "
    "be compared at an equal budget. Even then, W and the small G see y again between their stages, and DNSN and DDN "
    "do not. A solver adds a denoiser, and the shipped G is larger or trained longer; each had thousands of steps."
)

Steps = Callable[[Problem, Experiment], Iterator[Tensor | None]]
"""A function that yields a method's iterates, and None for each pause in the work before them."""


@dataclass(frozen=True)
class Entry:
    """A method that can be compared."""

    title: str
    steps: Steps
    kind: str
    """`baseline`, `npn` or `direct`."""
    about: str


@dataclass
class Timed:
    """One method's progress. The clock counts G's call and the choice of γ, and stops for the metrics."""

    title: str
    kind: str
    about: str
    image: Tensor | None = None
    seconds: list[float] = field(default_factory=list)
    psnr: list[float] = field(default_factory=list)
    ssim: float | None = None
    iterative: bool = False


def with_network(problem: Problem, name: str | None = None) -> Problem:
    """`problem` with G(y) computed anew: by its own G, or by a comparator's network, which counts as the user's."""
    if name is None:
        return problem if problem.f is None else pose(problem.experiment, problem, problem.weights, problem.S)
    return pose(problem.experiment.replace(oracle=None), problem, {**problem.weights, "g": _small(name, problem)})


def _small(name: str, problem: Problem) -> Checkpoint:
    return store.shipped(f"{name}-{problem.task.family}")


def direct_image(name: str, problem: Problem) -> Tensor:
    """The image of a comparator network."""
    return predict(_small(name, problem), problem.task, problem.noise, problem.H, problem.y)


def _solver(name: str, npn: bool, network: str | None = None) -> Steps:
    def steps(problem: Problem, experiment: Experiment) -> Iterator[Tensor | None]:
        experiment = experiment.with_solver(name)
        if npn:
            problem = with_network(problem, network)
            method = yield from choose(initial_method(experiment, problem), problem)
        else:
            method = initial_method(experiment.replace(warm_start="off"), problem)
        yield from iterate(method, [BatchItem(problem, method.npn if npn else method.baseline)])

    return steps


def _direct(title: str, image: Callable[[Problem], Tensor], about: str) -> Entry:
    """A method with one step."""
    return Entry(title, lambda problem, _: (image(each) for each in [problem]), "direct", about)


def _linear(problem: Problem) -> Tensor:
    return problem.task.inverse(problem.H, problem.noise)(problem.y)


def _small_networks() -> dict[str, Entry]:
    about = {
        "dnsn": "A small network that fills in only what H misses.",
        "ddn-i": "Two small networks side by side: one cleans what H measures, and one fills in the rest.",
        "ddn-c": "The same two networks, one after the other.",
        "w": "A small network that predicts the whole image.",
    }
    alone = {name: _direct(title, partial(direct_image, name), about[name]) for name, title in NETWORKS.items()}
    return alone | {
        "twin-alone": _direct(
            "Small G alone",
            lambda problem: with_network(problem, "twin").network,
            "Network alone, with a G as small and as briefly trained as DNSN, DDN and W.",
        ),
        "phi-w": Entry(
            "PnP-FISTA + φ_W", _solver("pnp-fista", True, "w"), "npn", "NPN, with W's image in place of G's prediction."
        ),
        "twin": Entry(
            "PnP-FISTA + NPN, small G",
            _solver("pnp-fista", True, "twin"),
            "npn",
            "The small G with the fully trained denoiser, which DNSN, DDN and W do not have.",
        ),
    }


def entries(family: str) -> dict[str, Entry]:
    """The methods whose weights ship for this family of tasks."""
    found = {
        "linear": _direct("Linear", _linear, "A fixed formula, with no learning."),
        "network": _direct(
            "Network alone",
            lambda problem: with_network(problem).network,
            "The image that the network makes by itself, with no solver.",
        ),
    }
    for name in offered(family):
        solver = SOLVERS[name]
        found[name] = Entry(solver.title, _solver(name, npn=False), "baseline", solver.help)
        found[f"{name}+npn"] = Entry(
            f"{solver.title} + NPN",
            _solver(name, npn=True),
            "npn",
            f"{solver.title}, also pulled towards G's prediction.",
        )
    return found | (_small_networks() if store.has(f"twin-{family}") else {})


def compare(problem: Problem, names: list[str], experiment: Experiment) -> Iterator[list[Timed] | None]:
    """Run the methods one after another, and yield all the records after each iteration, or None for a pause."""
    reference, experiment = reference_of(problem), initial_method(experiment, problem).pinned(experiment)
    if not names:
        raise InputError("Tick at least one method.")
    known, similarity = entries(experiment.task.family), SSIM(reference)
    if missing := [name for name in names if name not in known]:
        raise unknown(f"method for {experiment.task.title}", missing[0], known)
    records: list[Timed] = []
    for entry in (known[name] for name in dict.fromkeys(names)):
        record, spent = Timed(entry.title, entry.kind, entry.about, iterative=entry.kind != "direct"), 0.0
        records.append(record)
        began = time.perf_counter()
        for x in entry.steps(problem, experiment):
            if problem.y.device.type in ("cuda", "mps"):
                torch.accelerator.synchronize()
            spent += time.perf_counter() - began
            if x is not None:
                shown = problem.shown(x).nan_to_num(0)
                record.image, record.ssim = shown[0], similarity(shown).item()
                record.seconds.append(spent)
                record.psnr.append(psnr(shown, reference).item())
            yield None if x is None else records
            began = time.perf_counter()


MOST_DOTS = 600


@dataclass(frozen=True)
class Estimate:
    """One estimate of a sample of the values in Sx*."""

    title: str
    values: np.ndarray
    relative_error: float
    """Over all of Sx*, not the sample alone."""


def projections(problem: Problem) -> tuple[np.ndarray, dict[str, Estimate]]:
    """The paper's Figure 1(a): a random sample of the values in Sx*, and each estimate of the same ones."""
    reference_of(problem)
    S, truth, experiment = problem.S, problem.s_truth, problem.experiment
    assert truth is not None
    if problem.g_relative_error is None:
        raise InputError("This image has nothing in the directions that S picks, so there is nothing to predict.")
    places = np.flatnonzero(to_numpy(S.measured(torch.ones_like(truth))))
    places = np.random.default_rng(0).permutation(places)[:MOST_DOTS]

    def estimate(title: str, values: Tensor) -> Estimate:
        error = (weighted_energy(S, values - truth) / weighted_energy(S, truth)).sqrt().item()
        return Estimate(title, to_numpy(values).ravel()[places], error)

    found = {
        "linear": estimate("Linear estimate", S.A(problem.linear)),
        "g": estimate("G" if experiment.oracle is None else "The oracle", problem.s_estimate),
    }
    if store.has(f"twin-{experiment.task.family}"):
        for name, title in (("twin", "Small G"), ("w", "Small direct network")):
            found[name] = estimate(title, with_network(problem, name).s_estimate)
    return to_numpy(truth).ravel()[places], found
