"""The paper's experiments as tables, with its figures beside them."""

from collections.abc import Iterator
from functools import partial

from ..experiment import Experiment
from ..nullspace.designs import LEARNED_P_RATIOS
from ..solvers import SOLVERS, offered
from ..solvers.denoisers import DENOISERS
from ..tasks import CT, MRI, TASKS, Deblur, SinglePixel, SuperResolution, Task
from ..weights.published import MODELS
from . import measures
from .runner import Row, Table

_SIDES = ("H†y", "baseline", "network alone", "NPN", "gain")
_PRIORS = {"sparse-fista": "sparsity", "pnp-fista": "PnP", "red-fista": "RED"}
_FEW = {"mri": 12, "photos": 8, "ct": 8, "single-pixel": 100}

# The paper's baseline and NPN for sparsity, PnP and RED. Its main table swaps two deblurring entries; these follow
# its appendix.
_MAIN = {
    "single pixel": (Experiment(SinglePixel(), s_design="learned"), (15.93, 16.15), (20.04, 21.12), (17.45, 17.53)),
    "MRI ×4": (Experiment(MRI(acceleration=4)), (36.86, 38.16), (35.99, 38.08), (36.00, 38.07)),
    "deblur σ = 2": (Experiment(Deblur(2)), (29.27, 31.42), (30.78, 31.77), (32.84, 33.67)),
}
_APPENDIX = {
    "MRI ×4": (Experiment(MRI(acceleration=4), noise=0.03), (30.05, 31.04), (30.91, 31.11), (29.17, 31.46)),
    "MRI ×8": (Experiment(MRI(acceleration=8), noise=0.03), (26.72, 30.02), (27.25, 29.88), (27.59, 28.84)),
    "MRI ×12": (Experiment(MRI(acceleration=12), noise=0.03), (25.68, 29.24), (26.35, 29.06), (27.35, 28.13)),
    "deblur σ = 5": (Experiment(Deblur(5)), (23.17, 25.32), (24.47, 25.72), (24.79, 25.34)),
    "deblur σ = 10": (Experiment(Deblur(10)), (19.61, 20.60), (20.49, 20.81), (20.48, 20.54)),
}
_ADMM = {
    "wavelets": (28.75, 29.75),
    "dncnn": (29.55, 32.12),
    "dncnn-lipschitz": (30.36, 32.35),
    "drunet": (29.68, 32.07),
    "restormer": (29.86, 32.62),
}
_GENERALISATION = {
    0.0: "20.04 24.32 20.09 18.35",
    0.1: "21.12 28.53 19.91 19.64",
    0.3: "21.07 28.75 21.14 20.23",
    0.5: "20.78 27.64 20.77 18.76",
    0.7: "20.09 26.73 20.31 18.45",
    0.9: "20.41 29.90 21.02 19.48",
}


def _sides(
    label: str, experiment: Experiment, paper: tuple[float, float] | None = None, most: int | None = None
) -> Row:
    figures = ("", f"{paper[0]:.2f}", "", f"{paper[1]:.2f}", f"{paper[1] - paper[0]:.2f}") if paper else ()
    return Row(label, experiment.task.family, partial(measures.both_sides, experiment), figures, most)


def _by_prior(
    cases: dict[str, tuple[Experiment, tuple[float, float], tuple[float, float], tuple[float, float]]],
) -> Iterator[Row]:
    for label, (experiment, *figures) in cases.items():
        for (solver, prior), paper in zip(_PRIORS.items(), figures, strict=True):
            yield _sides(f"{label}, {prior}", experiment.replace(solver=solver), paper, _FEW[experiment.task.family])


def _headline() -> Table:
    rows = [
        _sides("MRI radial ×8", Experiment(MRI()), (27.25, 29.88)),
        _sides("MRI Cartesian ×4", Experiment(MRI("cartesian", 4))),
        _sides("deblur σ = 2", Experiment(Deblur()), (30.78, 31.77)),
        _sides("super-resolution ×4", Experiment(SuperResolution()), (22.01, 23.75)),
        _sides("CT, 60° of 180°", Experiment(CT())),
        _sides("single pixel, principal", Experiment(SinglePixel())),
        _sides("single pixel, smooth", Experiment(SinglePixel(), s_design="smooth")),
        _sides("single pixel, learned", Experiment(SinglePixel(), s_design="learned"), (20.04, 21.12)),
        _sides("single pixel, QR", Experiment(SinglePixel(), s_design="qr")),
    ]
    return Table("headline", "PnP-FISTA with default settings", _SIDES, rows)


def _every_pair() -> Table:
    rows = []
    for kind in TASKS.values():
        for solver in offered(kind.family)[1:]:
            slow = solver in ("dip", "dps") and kind is not SinglePixel
            most = 4 if slow else 12 if solver == "dip" else _FEW[kind.family]
            rows.append(_sides(f"{kind.title}, {SOLVERS[solver].title}", Experiment(kind(), solver=solver), most=most))
    return Table("solvers", "Every other pair of task and solver, with default settings", _SIDES, rows)


def _admm(published: bool) -> Table:
    rows = []
    for name, choice in DENOISERS.items():
        row = _sides(
            choice.title.removesuffix(" (downloads)"),
            Experiment(Deblur(), solver="pnp-admm", denoiser=name),
            _ADMM.get(name),
            8,
        )
        rows.append(row if published or name not in MODELS else Row(row.label, row.family, None, row.paper))
    return Table("admm", "PnP-ADMM by denoiser, deblurring σ = 2", _SIDES, rows)


def _gamma_tables() -> Iterator[Table]:
    def row(
        label: str, task: Task, solver: str, gammas: tuple[float | None, ...], paper: tuple[str, ...], most: int
    ) -> Row:
        return Row(
            label, task.family, partial(measures.over_gamma, Experiment(task, solver=solver), gammas), paper, most
        )

    dip = row("DIP", Deblur(4), "dip", (0.01, 0.1, 1), (), 3)
    yield Table("dip", "DIP by γ, deblurring σ = 4", ("γ = 0", "0.01", "0.1", "1"), [dip])
    gammas = (1e-5, 1e-4, 0.1, 0.2)
    rows = [
        row("DPS", CT(), "dps", gammas, ("28.22", "28.55", "28.30", "30.06", "30.07"), 4),
        row("DiffPIR", CT(), "diffpir", gammas, ("31.30", "31.88", "31.91", "28.98", "28.57"), 4),
    ]
    yield Table("diffusion", "DPS and DiffPIR by γ, CT with 60° of 180°", ("γ = 0", "10⁻⁵", "10⁻⁴", "0.1", "0.2"), rows)


def _network_tables() -> Iterator[Table]:
    papers = {
        "single pixel": "20.10 20.03 20.70 21.12",
        "MRI ×4": "35.20 33.70 33.20 38.08",
        "deblur σ = 2": "33.07 33.03 32.70 31.77",
    }
    cases = {label: Experiment(case[0].task) for label, case in _MAIN.items()}
    rows = [
        Row(k, e.task.family, partial(measures.comparators, e), papers[k].split(), _FEW[e.task.family])
        for k, e in cases.items()
    ]
    yield Table(
        "comparators", "Null-space networks, at an equal training budget", ("DNSN", "DDN-C", "DDN-I", "PnP + NPN"), rows
    )
    papers = {"deblur σ = 2": "22.30 23.87 21.20 19.71"}
    rows = [
        Row(
            k,
            e.task.family,
            partial(measures.g_against_w, e.replace(solver="pnp-admm")),
            papers.get(k, "").split(),
            _FEW[e.task.family],
        )
        for k, e in cases.items()
    ]
    yield Table(
        "g-against-w",
        "G against W in PnP-ADMM, at an equal training budget",
        ("baseline", "NPN", "φ_W", "W alone"),
        rows,
    )


def _design_tables() -> Iterator[Table]:
    learned = {p: Experiment(SinglePixel(), s_design="learned", p_ratio=p) for p in LEARNED_P_RATIOS}
    columns, errors = ("G's relative error", "‖G(y)‖ / ‖Sx*‖"), ("0.10", "0.15", "0.18", "0.26", "0.23")
    rows = [
        Row(f"p/n = {p}", "single-pixel", partial(measures.prediction, e), (error,))
        for (p, e), error in zip(learned.items(), errors, strict=True)
    ]
    yield Table("p-ratio", "The learned S by p/n", columns, rows)
    rows = [
        Row(
            design,
            "mri",
            partial(measures.prediction, Experiment(MRI("cartesian", 12), s_design=design, p_ratio=1 / 12)),
            paper,
        )
        for design, paper in (("adjacent", ("0.40", "0.88")), ("disjoint", ("1.00", "0.01")))
    ]
    yield Table("adjacent", "Adjacent against disjoint, MRI Cartesian ×12", columns, rows)
    cases = {0.0: Experiment(SinglePixel(), gamma=0), **learned}
    rows = [
        Row(
            f"p/n = {p}" if p else "baseline",
            "single-pixel",
            partial(measures.generalisation, e),
            _GENERALISATION[p].split(),
            100,
        )
        for p, e in cases.items()
    ]
    yield Table(
        "generalisation",
        "In and out of distribution, single pixel",
        ("PnP, in", "unrolled, in", "PnP, out", "unrolled, out"),
        rows,
    )
    names = ("CIFAR-10", "photos", "MRI", "CT")
    rows = [Row("QR", "single-pixel", partial(measures.invertibility, None))]
    rows += [
        Row(f"learned on {n}", f, partial(measures.invertibility, f))
        for n, f in zip(names, measures.FAMILIES_OF_S, strict=True)
    ]
    yield Table("invertibility", "Invertibility, 1000·‖x − A†Ax‖²/n for A = [H; S], by test set", names, rows)


def paper_tables(published: bool) -> list[Table]:
    """`published` adds the rows that download DeepInverse's denoisers."""
    return [
        _headline(),
        Table("main", "The paper's main table", _SIDES, list(_by_prior(_MAIN))),
        Table("appendix", "MRI by acceleration, with noise 0.03, and wider blurs", _SIDES, list(_by_prior(_APPENDIX))),
        _every_pair(),
        _admm(published),
        *_gamma_tables(),
        *_network_tables(),
        *_design_tables(),
    ]
