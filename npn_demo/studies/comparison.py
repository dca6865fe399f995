"""Solvers and comparator networks on one problem, each against the clock."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from .defaults import sides
from .engine import Lane, iterate
from .errors import InputError, unknown
from .experiment import Experiment
from .metrics import psnr, ssim
from .operators.stack import least_squares
from .problem import Problem, predict, predictor
from .solvers import SOLVERS, offered
from .weights import store

NETWORKS = {"dnsn": "DNSN", "ddn-i": "DDN-I", "ddn-c": "DDN-C", "w": "Direct network W"}
"""Each ships as `name-family`, beside `twin-family`: a G of the same size, data and training budget."""


@dataclass(frozen=True)
class Entry:
    title: str
    steps: Callable[[Problem, Experiment], Iterator[Tensor]]
    kind: str
    """`baseline`, `npn` or `direct`."""


@dataclass
class Timed:
    """One method's progress. The clock counts the method's own work, G's call included, and stops for the metrics."""

    title: str
    kind: str
    image: Tensor | None = None
    seconds: list[float] = field(default_factory=list)
    psnr: list[float] = field(default_factory=list)
    ssim: float | None = None
    iterative: bool = False


def with_network(problem: Problem, name: str | None = None) -> Problem:
    """`problem` with G(y) computed anew: by its own G, or as S·f(y) for one of the comparators' networks."""
    experiment = problem.experiment
    assert experiment is not None
    if name is None and experiment.oracle is not None:
        return problem
    f = store.shipped(f"{name}-{experiment.task.family}") if name else predictor(experiment, problem.weights)
    return replace(problem, s_estimate=problem.S.A(predict(f, experiment, problem.H, problem.y)))


def _solver(
    name: str | None, npn: bool, network: str | None = None
) -> Callable[[Problem, Experiment], Iterator[Tensor]]:
    def steps(problem: Problem, experiment: Experiment) -> Iterator[Tensor]:
        if name not in (None, experiment.solver):  # the user's γ and strength were meant for their own solver
            experiment = experiment.replace(solver=name, gamma=None, strength=None, iterations=None)
        knobs = sides(experiment, None if network else problem.weights)[npn]
        yield from iterate(experiment, [Lane(with_network(problem, network) if npn else problem, knobs)])

    return steps


def _direct(name: str) -> Callable[[Problem, Experiment], Iterator[Tensor]]:
    def steps(problem: Problem, experiment: Experiment) -> Iterator[Tensor]:
        yield predict(store.shipped(f"{name}-{experiment.task.family}"), experiment, problem.H, problem.y)

    return steps


def _linear(problem: Problem, experiment: Experiment) -> Iterator[Tensor]:
    yield experiment.task.inverse(problem.H, experiment.noise)(problem.y)


def _network_alone(problem: Problem, experiment: Experiment) -> Iterator[Tensor]:
    yield least_squares(problem.H, problem.S, problem.y, with_network(problem).s_estimate)


def entries(family: str) -> dict[str, Entry]:
    """The methods whose weights ship for this family of tasks."""
    found = {"linear": Entry("Linear", _linear, "direct"), "network": Entry("Network alone", _network_alone, "direct")}
    for name in offered(family):
        found[name] = Entry(SOLVERS[name].title, _solver(name, npn=False), "baseline")
        found[f"{name}+npn"] = Entry(f"{SOLVERS[name].title} + NPN", _solver(name, npn=True), "npn")
    if store.has(f"twin-{family}"):
        found |= {name: Entry(title, _direct(name), "direct") for name, title in NETWORKS.items()}
        found["phi-w"] = Entry("PnP-FISTA + φ_W", _solver("pnp-fista", True, "w"), "npn")
        found["twin"] = Entry("PnP-FISTA + NPN, equal budget", _solver("pnp-fista", True, "twin"), "npn")
    return found


def compare(problem: Problem, names: list[str], experiment: Experiment) -> Iterator[list[Timed]]:
    """Run the methods one after another, and yield all the records after each iteration."""
    if (truth := problem.truth) is None:
        raise InputError("A comparison needs the ground truth. Choose an image in Explore, not a measurement.")
    if not names:
        raise InputError("Tick at least one method.")
    known = entries(experiment.task.family)
    if missing := [name for name in names if name not in known]:
        raise unknown(f"method for {experiment.task.title}", missing[0], known)
    records: list[Timed] = []
    for entry in (known[name] for name in dict.fromkeys(names)):
        record, spent = Timed(entry.title, entry.kind, iterative=entry.kind != "direct"), 0.0
        records.append(record)
        began = time.perf_counter()
        for x in entry.steps(problem, experiment):
            if x.device.type in ("cuda", "mps"):
                torch.accelerator.synchronize()
            spent += time.perf_counter() - began
            record.image = x[0].nan_to_num(0)
            record.seconds.append(spent)
            record.psnr.append(psnr(record.image[None], truth).item())
            record.ssim = ssim(record.image[None], truth).item()
            yield records
            began = time.perf_counter()
