"""Other methods on one problem: solvers and comparator networks against the clock, and their estimates of Sx*."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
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
from ..solve import BatchItem, choose, initial_method, iterate, resolve_baseline
from ..solvers import SOLVERS, offered
from .scores import reference_of

NETWORKS = {"dnsn": "DNSN", "ddn-i": "DDN-I", "ddn-c": "DDN-C", "w": "Direct network W"}
"""The comparator networks. Each ships as `name-family`. `twin-family` is a G of the same size, data and training."""
BUDGETS = (
    "DNSN, DDN, W and the small network are of one size (about 470,000 weights) and had about the same training "
    "(428 to 450 steps), so they can be compared fairly. W and the small network are cascades: they work in stages, "
    "and check the image against the measurement between them. DNSN and DDN do not. The shipped network and the "
    "solvers' denoiser had far more training: thousands of steps each."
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
        else:  # on a copy, so that no remembered search spares the clock
            method = yield from resolve_baseline(experiment.replace(warm_start="off"), replace(problem))
        yield from iterate(method, [BatchItem(problem, method.npn if npn else method.baseline)])

    return steps


def _direct(title: str, image: Callable[[Problem], Tensor], about: str) -> Entry:
    """A method with one step."""
    return Entry(title, lambda problem, _: (image(each) for each in [problem]), "direct", about)


def _linear(problem: Problem) -> Tensor:
    return problem.task.inverse(problem.H, problem.noise)(problem.y)


def _small_networks() -> dict[str, Entry]:
    about = {
        "dnsn": "Deep null-space network. It keeps what was measured, and a small network fills in the rest.",
        "ddn-i": "Deep decomposition network. One small network cleans what was measured, and one fills in the rest.",
        "ddn-c": "Deep decomposition network in which the second network starts from the first one's result.",
        "w": "A small network that guesses the whole image, and not only its missing part.",
    }
    alone = {name: _direct(title, partial(direct_image, name), about[name]) for name, title in NETWORKS.items()}
    return alone | {
        "twin-alone": _direct(
            "Small network alone",
            lambda problem: with_network(problem, "twin").network,
            "NPN's kind of network, as small and as briefly trained as DNSN, DDN and W. It has no solver.",
        ),
        "phi-w": Entry(
            "PnP-FISTA + φ_W",
            _solver("pnp-fista", True, "w"),
            "npn",
            "The solver, pulled towards the direct network W's image in place of NPN's guess.",
        ),
        "twin": Entry(
            "PnP-FISTA + NPN, small network",
            _solver("pnp-fista", True, "twin"),
            "npn",
            "NPN with the small network. Unlike DNSN, DDN and W, it also has the solver's fully trained denoiser.",
        ),
    }


def entries(family: str) -> dict[str, Entry]:
    """The methods whose weights ship for this family of tasks."""
    found = {
        "linear": _direct(
            "Linear", _linear, "The simplest reconstruction: a fixed formula, with no network and no solver."
        ),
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
            f"{solver.title}, also pulled towards the network's guess.",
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
        raise InputError("This image has nothing in the chosen missing part, so there is nothing to guess.")
    places = np.flatnonzero(to_numpy(S.measured(torch.ones_like(truth))))
    places = np.random.default_rng(0).permutation(places)[:MOST_DOTS]

    def estimate(title: str, values: Tensor) -> Estimate:
        error = (weighted_energy(S, values - truth) / weighted_energy(S, truth)).sqrt().item()
        return Estimate(title, to_numpy(values).ravel()[places], error)

    found = {
        "linear": estimate("Linear image", S.A(problem.linear)),
        "g": estimate("The network, G" if experiment.oracle is None else "The oracle", problem.s_estimate),
    }
    if store.has(f"twin-{experiment.task.family}"):
        for name, title in (("twin", "Small network"), ("w", "Small direct network, W")):
            found[name] = estimate(title, with_network(problem, name).s_estimate)
    return to_numpy(truth).ravel()[places], found
