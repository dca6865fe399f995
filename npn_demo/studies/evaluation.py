"""`npn.evaluate`: an experiment on many images, as a table with a row for each."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import torch
from deepinv.optim import L2, DataFidelity
from deepinv.physics import LinearPhysics
from torch import Tensor

from ..core import Output, OutputKind
from ..core.device import in_batches, items_at_once
from ..core.errors import InputError, users_code
from ..core.files import AnyPath
from ..core.metrics import psnr, ssim
from ..io.folders import Collection, Images, paths_among
from ..modalities import calibrate, is_full
from ..operators import Derived, Values, adapter_of, call_reconstructor
from ..problems.experiment import Experiment, checked, pack_sides
from ..problems.fidelity import GAMMA, NPNFidelity
from ..problems.posing import OwnWeights, by_role, pose_all, simulated
from ..problems.problem import Problem
from ..problems.source import Source, most_pixels
from ..solvers import Knob, Knobs
from ..storage import to_csv
from .scores import METHODS, Scores, best_without_g, reference_of, score, score_problems, summary_of
from .tuning import search
from .tuning import tune as tuned_method

if TYPE_CHECKING:
    from pandas import DataFrame

Item = TypeVar("Item")
EVALUATION = OutputKind("an evaluation", b"baseline")
OwnSolver = Callable[..., Tensor]
"""f(y, physics, data_fidelity) → x."""

# These three were chosen by hand, for a user's own solver.
_GAMMAS = (GAMMA, 0.003, 0.03, 0.15, 1.0, 3.0)
"""The values of γ that are tried. The first is taken where nothing tells them apart."""
_MOST_TO_TUNE_ON = 4
_FACTORS = (3.0, 1.5)
"""The steps of the search over the solver's own settings."""
_CALL = "The solver, called as solver(y, physics, data_fidelity),"


def evaluate(
    experiment: Experiment,
    images: Images,
    weights: OwnWeights = (),
    limit: int | None = None,
    tune: bool = False,
    lead: bool = False,
    undersample: bool = False,
    solver: OwnSolver | None = None,
    out: AnyPath | None = None,
    trajectory: AnyPath | None = None,
) -> "DataFrame":
    """Measure and reconstruct many images, and score each.

    Args:
        experiment, weights: As for `simulate`.
        images: A folder, a zip, files, or tensors (C, H, W) in [0, 1].
        limit: Use this many, at even steps.
        tune: First give both sides the same search, on every fourth image, and report on the others.
        lead: Also run the other quick solvers without NPN. The best of all without it is the column `rival`.
        undersample: `images` are the files of full raw scans, each its own reference.
        solver: Your own, as `solver(y, physics, data_fidelity)` → x, for a batch. It runs with DeepInverse's `L2` for
            `baseline`, and with the term for `npn`. Each image takes the γ that is best on others. With `tune`, both
            sides also search the solver's further parameters that have a float as their default.
        out: A `.csv` or a `.tex` file, for the table.
        trajectory: With `undersample`, that of radial or spiral scans which hold none, as for `Source`.

    Returns:
        A pandas DataFrame with a row for each image, by name. `linear`, `baseline`, `network` and `npn` are PSNRs in
        dB, and `npn_ssim` and so on are SSIMs. The baseline is taken at the iteration where its mean is best, and NPN
        at its last. `attrs["summary"]` has the means, and NPN's paired differences with their standard errors.

    Example:
        >>> images = [npn.load_sample(name) for name in ("chest-heart", "chest-airways")]
        >>> table = npn.evaluate(npn.Experiment(npn.CT(), size=64), images)
        >>> bool((table.npn - table.baseline).mean() > 1)
        True
    """
    if limit is not None and not (isinstance(limit, int) and limit > 0):
        raise InputError(f"limit must be a whole number from 1, not {limit!r:.60}.")
    if solver is not None and not callable(solver):
        raise InputError("solver must be a function of (y, physics, data_fidelity). Name one of ours in Experiment.")
    if out is not None and Path(out).suffix.lower() not in TABLE_FORMATS:
        raise InputError(f"out must end in {' or '.join(TABLE_FORMATS)}, and {Path(out).name!r} does not.")
    if trajectory is not None and not undersample:
        raise InputError("trajectory goes with full raw scans and undersample. To simulate one, use the mask spokes.")
    output = None if out is None else Output(out, EVALUATION, paths_among(images))
    networks, notes = by_role(weights, checked(experiment)), list[str]()
    inputs = _full_scans(images, experiment, trajectory, notes) if undersample else _images(images, notes)
    to_tune, to_report = (evenly(part, limit) for part in (apart(inputs) if tune else ([], inputs)))

    def posed(named: Sequence[tuple[str, Any]]) -> list[Problem]:
        most = most_pixels(experiment)
        made = [calibrate(experiment, x, True, most) if undersample else simulated(experiment, x) for _, x in named]
        return pose_all(experiment, made, networks)

    problems, others = posed(to_report), posed(to_tune) if tune else []
    if tune:
        notes.append(f"Tuned on {len(to_tune)} of the inputs{'; the figures are for others' if inputs[1:] else ''}.")
    if solver is None:
        methods, rival, attrs = _with_our_solver(experiment, problems, others, lead)
    else:
        methods, rival, attrs = _with_users_solver(solver, experiment, problems, others, lead)
    columns = {name: methods[name].psnr for name in METHODS} | ({"rival": rival[1]} if rival else {})
    columns |= {f"{name}_ssim": methods[name].ssim for name in METHODS}

    import pandas

    table = pandas.DataFrame(columns, pandas.Index([name for name, _ in to_report], name="image"), dtype=float)
    warnings = [f"{name}: {text}" for name, each in zip(table.index, problems, strict=True) for text in each.warnings]
    for name, row in table[["baseline", "npn"]].iterrows() if solver else ():
        warnings += [f"{name}: The solver diverged for {side}, which scores 0." for side in row.index[row == 0]]
    table.attrs = attrs | {"notes": [*notes, *problems[0].notes], "warnings": warnings}
    if output:
        output.write(TABLE_FORMATS[output.path.suffix.lower()](table))
    return table


_Found = tuple[Mapping[str, Scores], tuple[str, np.ndarray] | None, dict[str, Any]]
"""Each method's scores, the rival's title and PSNRs, and the table's `attrs`."""


def _with_our_solver(
    experiment: Experiment, problems: Sequence[Problem], to_tune: Sequence[Problem], lead: bool
) -> _Found:
    tuned = {}
    if to_tune:
        best = tuned_method(experiment, to_tune)
        tuned = {"baseline": best.baseline, "npn": best.npn}
        experiment = best.pinned(experiment).replace(tuned=pack_sides(best.solver, **tuned))
    found = score_problems(experiment, problems, lead)
    attrs = {"solver": found.method.solver, "warm_start": found.method.warm_start}
    return found.methods, found.rival, attrs | {"summary": found.summary() | ({"tuned": tuned} if tuned else {})}


def _as_csv(table: "DataFrame") -> bytes:
    rows = table.round(4).reset_index()
    return to_csv(list(rows), rows.itertuples(index=False))


def _as_latex(table: "DataFrame") -> bytes:
    """A `tabular` for the package booktabs, whose last row has the means."""
    import pandas

    rows = pandas.concat([table, table.mean().to_frame("mean").T])
    digits = {name: ("{:.3f}" if name.endswith("ssim") else "{:.2f}").format for name in rows}
    return rows.to_latex(formatters=digits, escape=True).encode()


TABLE_FORMATS = {".csv": _as_csv, ".tex": _as_latex}


def evenly(images: Sequence[Item], count: int | None) -> list[Item]:
    """`count` images at even steps through the sorted set, so that they are not picked by hand."""
    if count is None or count >= len(images):
        return list(images)
    return [images[index] for index in ((np.arange(count) + 0.5) * len(images) / count).astype(int)]


def apart(images: Sequence[Item]) -> tuple[list[Item], list[Item]]:
    """Every fourth image, to tune on, and the others, to report on. A lone image has to serve for both."""
    if len(images) < 2:
        return list(images), list(images)
    return list(images[1::4]), [image for index, image in enumerate(images) if index % 4 != 1]


def _images(images: Images, notes: list[str]) -> list[tuple[str, Any]]:
    inputs = list(given := Collection(images))
    notes += given.skipped
    return inputs


def _full_scans(images: Images, experiment: Experiment, trajectory: Any, notes: list[str]) -> list[tuple[str, Any]]:
    """The middle slice of each raw file. What cannot serve is skipped, with the reason."""
    places, inputs = [Path(path) for path in paths_among(images)], list[tuple[str, Any]]()
    for file in (file for place in places for file in ([place] if place.is_file() else sorted(place.rglob("*")))):
        # A BART header is half of a pair, which its .cfl stands for.
        if file.is_file() and not file.name.startswith(".") and file.suffix != ".hdr":
            try:
                recording = Source(measurement=file, trajectory=trajectory).recording(experiment.task)
                if not is_full(experiment.task, recording):
                    raise InputError("It is not a full scan.")
                inputs.append((file.name, recording))
            except InputError as error:
                notes.append(f"Skipped {file.name!r}. {error}")
    if not inputs:
        where = f" in {places[0].name!r}" if places else ""
        raise InputError(
            " ".join([f"Found no full scan for {experiment.task.title}{where}. Check --images and --task.", *notes[:2]])
        )
    return inputs


# A user's own solver runs with DeepInverse's `L2`, and then with the NPN term.


class _InUsersTerms(Derived):
    """A problem's S on the images that the solver holds, and with the norm of the physics that the solver gets."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.H, problem.S.rows)
        own, self.S = adapter_of(problem.H), problem.S
        self.gain = own.true_norm**2 if own else 1.0

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.S.A(self.H.from_user(x))

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.H.to_user(self.S.A_adjoint(y))

    def weigh(self, residual: Tensor) -> Tensor:
        return self.gain * self.S.weigh(residual)


def _solved(solver: OwnSolver, batch: Sequence[Problem], knobs: Knobs) -> Tensor:
    """The solver's images for problems that share H. Both sides get the same random numbers."""
    first, settings = batch[0], {name: value for name, value in knobs.items() if name != "gamma"}
    fidelity: DataFidelity = L2()
    if "gamma" in knobs:
        s_estimate = torch.cat([problem.s_estimate for problem in batch])
        fidelity = NPNFidelity(_InUsersTerms(first), lambda y: s_estimate, knobs["gamma"])

    def model(y: Values, physics: LinearPhysics) -> Any:
        with users_code(_CALL), torch.random.fork_rng():
            torch.manual_seed(first.experiment.seed)
            return solver(y, physics, fidelity, **settings)

    y, channels = torch.cat([problem.y for problem in batch]), first.linear.shape[1]
    return call_reconstructor(first.H, model, y, first.noise, channels, not adapter_of(first.H), "The solver").detach()


def _scores(solver: OwnSolver, problems: Sequence[Problem], knobs: Knobs) -> Scores:
    """The solver's scores with these settings. A run that diverges scores 0."""
    rows = []
    for _, alike in groupby(problems, lambda problem: (problem.H, problem.S, problem.noise, problem.y.shape)):
        for batch in in_batches(group := list(alike), items_at_once(group[0].linear)):
            for problem, x in zip(batch, _solved(solver, batch, knobs).split(1), strict=True):
                pair = problem.shown(x), reference_of(problem)
                rows.append((psnr(*pair).item(), ssim(*pair).item()) if x.isfinite().all() else (0, 0))
    return Scores(*np.array(rows, float).T)


def _settings_of(solver: OwnSolver) -> Knobs:
    """The solver's further parameters whose defaults are floats above 0."""
    further = list(inspect.signature(solver).parameters.values())[3:]
    found = {each.name: each.default for each in further if isinstance(each.default, float) and each.default > 0}
    if "gamma" in found:
        raise InputError("The solver has a parameter named gamma, which here is the term's weight. Rename it.")
    return found


def _searched(solver: OwnSolver, problems: Sequence[Problem], gamma: float | None) -> tuple[Knobs, Knobs]:
    """The same search for each side, over the solver's own settings, and over γ unless it is given."""
    start = _settings_of(solver)
    free = {name: Knob(value, value / 1000, value * 1000) for name, value in start.items()}

    def quality(knobs: Knobs) -> float:
        return float(_scores(solver, problems, knobs).psnr.mean())

    with_gamma = ({"gamma": Knob(GAMMA, 1e-4, 100)} if gamma is None else {}) | free
    npn = search(quality, {"gamma": GAMMA if gamma is None else gamma} | start, with_gamma, _FACTORS)
    return search(quality, start, free, _FACTORS), npn


def _cross_validated(solver: OwnSolver, problems: Sequence[Problem]) -> tuple[Scores, list[float]]:
    """NPN's scores, each at the γ that is best on a few other images, so that no image is tuned on itself."""
    count = len(problems)
    places = np.unique(np.linspace(0, count - 1, _MOST_TO_TUNE_ON).round().astype(int))
    some, gammas = [problems[place] for place in places], _GAMMAS if count > 1 else _GAMMAS[:1]
    tried = np.array([_scores(solver, some, {"gamma": gamma}) for gamma in gammas])
    chosen = [int(tried[:, 0, places != place].sum(1).argmax()) for place in range(count)]
    scores, rest = np.empty((2, count)), np.setdiff1d(range(count), places)
    scores[:, places] = tried[np.array(chosen)[places], :, range(len(places))].T
    if len(rest):
        scores[:, rest] = _scores(solver, [problems[place] for place in rest], {"gamma": gammas[chosen[rest[0]]]})
    return Scores(*scores), [gammas[index] for index in chosen]


def _with_users_solver(
    solver: OwnSolver, experiment: Experiment, problems: Sequence[Problem], to_tune: Sequence[Problem], lead: bool
) -> _Found:
    """Score a user's solver. With none `to_tune` on, its own settings stay as they are, and only γ is chosen."""
    gamma = experiment.gamma if isinstance(experiment.gamma, float) else None
    given: Knobs = {} if gamma is None else {"gamma": gamma}
    plain, with_term = _searched(solver, to_tune, gamma) if to_tune else ({}, given)
    tuned: dict[str, Any] = {"baseline": plain, "npn": with_term}
    if not (baseline := _scores(solver, problems, plain)).psnr.any():
        raise InputError("The solver returned NaN or infinite values with L2. Use a smaller step size.")
    if with_term:
        npn = _scores(solver, problems, with_term)
    else:
        npn, gammas = _cross_validated(solver, problems)
        tuned["npn"] = {"gamma": gammas if len(set(gammas)) > 1 else gammas[0]}
    methods = {name: score(problems, attrgetter(name)) for name in ("linear", "network")}
    methods |= {"baseline": baseline, "npn": npn}
    known = {"your solver": baseline.psnr, "network alone": methods["network"].psnr}
    rival = best_without_g(experiment, problems, known) if lead else None
    summary = summary_of(methods, rival) | {"tuned": tuned}
    return methods, rival, {"solver": getattr(solver, "__name__", "own"), "warm_start": "off", "summary": summary}
