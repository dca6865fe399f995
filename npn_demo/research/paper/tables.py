"""The paper's experiments as tables, with its figures beside them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ...checkpoints.published import MODELS
from ...nullspace import LEARNED_P_RATIOS
from ...problems.experiment import Experiment
from ...solvers import SOLVERS, offered
from ...solvers.denoisers import DENOISERS
from ...studies.benefit import HEADLINE
from ...studies.comparison import BUDGETS
from ...tasks import CT, MRI, TASKS, Deblur, SinglePixel
from ..image_sets import REPORTED
from . import measures
from .evidence import PAPERS_CAMERA, evidence_tables
from .runner import Columns, Row, Table, row_for

_SIDES = ("H†y", "baseline", "network alone", "NPN", "gain")
_PRIORS = {"sparse-fista": "sparsity", "pnp-fista": "PnP", "red-fista": "RED"}

# The paper's baseline and NPN, for the headline rows that it has.
_HEADLINE_IN_PAPER = {
    "deblur σ = 2": (30.78, 31.77),
    "super-resolution ×4": (22.01, 23.75),
    "single pixel, learned": (20.04, 21.12),
}
# The paper's baseline and NPN for sparsity, PnP and RED. Its main table swaps two deblurring entries; these follow
# its appendix.
_MAIN = {
    "single pixel": (Experiment(SinglePixel(), s_design="learned"), (15.93, 16.15), (20.04, 21.12), (17.45, 17.53)),
    "MRI ×4": (Experiment(MRI(acceleration=4)), (36.86, 38.16), (35.99, 38.08), (36.00, 38.07)),
    "deblur σ = 2": (Experiment(Deblur(2)), (29.27, 31.42), (30.78, 31.77), (32.84, 33.67)),
}
_AT_5_DB = {
    "MRI ×4": (Experiment(MRI(acceleration=4), snr=5), (30.05, 31.04), (30.91, 31.11), (29.17, 31.46)),
    "MRI ×8": (Experiment(MRI(acceleration=8), snr=5), (26.72, 30.02), (27.25, 29.88), (27.59, 28.84)),
    "MRI ×12": (Experiment(MRI(acceleration=12), snr=5), (25.68, 29.24), (26.35, 29.06), (27.35, 28.13)),
}
_WIDER_BLURS = {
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


def _beside(paper: tuple[float, float] | None) -> tuple[str, ...]:
    """The paper's baseline, NPN and gain, under our columns."""
    return ("", f"{paper[0]:.2f}", "", f"{paper[1]:.2f}", f"{paper[1] - paper[0]:.2f}") if paper else ()


def _by_prior(
    cases: dict[str, tuple[Experiment, tuple[float, float], tuple[float, float], tuple[float, float]]],
    measure: Callable[..., Columns] = measures.both_sides,
) -> Iterator[Row]:
    for label, (experiment, *figures) in cases.items():
        for (solver, prior), paper in zip(_PRIORS.items(), figures, strict=True):
            yield row_for(f"{label}, {prior}", measure, experiment.replace(solver=solver), _beside(paper))


def _headline() -> Table:
    return Table(
        "headline",
        "PnP-FISTA with default settings",
        ("linear", *_SIDES[1:], "lead", "lead is over"),
        [
            row_for(label, measures.headline, experiment, _beside(_HEADLINE_IN_PAPER.get(label)))
            for label, experiment in HEADLINE.items()
        ],
        "The gain is NPN's last iterate over the same solver's best. The lead is over the best result without NPN.",
    )


def _every_pair() -> Table:
    rows = []
    for kind in TASKS.values():
        for solver in offered(kind.family)[1:]:
            slow = solver in ("dip", "dps") and kind.sizes.default > 32
            most = 4 if slow else 12 if solver == "dip" else REPORTED[kind.family]
            label = f"{kind.title}, {SOLVERS[solver].title}"
            rows.append(row_for(label, measures.both_sides, Experiment(kind(), solver=solver), most=most))
    return Table("solvers", "Every other pair of task and solver, with default settings", _SIDES, rows)


def _admm(published: bool) -> Table:
    rows = []
    for name, choice in DENOISERS.items():
        experiment = Experiment(Deblur(), solver="pnp-admm", denoiser=name)
        row = row_for(
            choice.title.removesuffix(" (downloads)"), measures.both_sides, experiment, _beside(_ADMM.get(name))
        )
        rows.append(row if published or name not in MODELS else replace(row, measure=None))
    return Table("admm", "PnP-ADMM by denoiser, deblurring σ = 2", _SIDES, rows)


def _gamma_tables() -> Iterator[Table]:
    dip = row_for("DIP", partial(measures.over_gamma, (0.01, 0.1, 1)), Experiment(Deblur(4), solver="dip"), most=3)
    yield Table("dip", "DIP by γ, deblurring σ = 4", ("γ = 0", "0.01", "0.1", "1"), [dip])
    measure = partial(measures.over_gamma, (1e-5, 1e-4, 0.1, 0.2))
    rows = [
        row_for("DPS", measure, Experiment(CT(), solver="dps"), ("28.22", "28.55", "28.30", "30.06", "30.07"), 4),
        row_for(
            "DiffPIR", measure, Experiment(CT(), solver="diffpir"), ("31.30", "31.88", "31.91", "28.98", "28.57"), 4
        ),
    ]
    yield Table("diffusion", "DPS and DiffPIR by γ, CT with 60° of 180°", ("γ = 0", "10⁻⁵", "10⁻⁴", "0.1", "0.2"), rows)


def _network_tables() -> Iterator[Table]:
    papers = {
        "single pixel": ("20.10", "20.03", "20.70", "", "", "21.12"),
        "MRI ×4": ("35.20", "33.70", "33.20", "", "", "38.08"),
        "deblur σ = 2": ("33.07", "33.03", "32.70", "", "", "31.77"),
    }
    cases = {label: Experiment(case[0].task) for label, case in _MAIN.items()} | {"single pixel": PAPERS_CAMERA}
    yield Table(
        "comparators",
        "Null-space networks beside a small G",
        ("DNSN", "DDN-C", "DDN-I", "small G alone", "PnP, no NPN", "PnP + small G"),
        [row_for(label, measures.comparators, experiment, papers[label]) for label, experiment in cases.items()],
        f"{BUDGETS} So the last two columns may be compared with each other, but not with the first four.",
    )
    figures = {"deblur σ = 2": ("22.30", "23.87", "21.20", "19.71")}
    yield Table(
        "g-against-w",
        "A small G against a W of the same size and training, in PnP-ADMM",
        ("baseline", "NPN", "φ_W", "W alone"),
        [row_for(k, measures.g_against_w, e.replace(solver="pnp-admm"), figures.get(k, ())) for k, e in cases.items()],
        "The first three columns also have the fully trained denoiser. γ is chosen from each measurement.",
    )


def _design_tables() -> Iterator[Table]:
    learned = {p: Experiment(SinglePixel(), s_design="learned", p_ratio=p) for p in LEARNED_P_RATIOS}
    columns, errors = ("G's relative error", "‖G(y)‖ / ‖Sx*‖"), ("0.10", "0.15", "0.18", "0.26", "0.23")
    rows = [
        row_for(f"p/n = {p}", measures.prediction, e, (error,), 500)
        for (p, e), error in zip(learned.items(), errors, strict=True)
    ]
    yield Table("p-ratio", "The learned S by p/n", columns, rows)
    rows = [
        row_for(
            design, measures.prediction, Experiment(MRI("cartesian", 12), s_design=design, p_ratio=1 / 12), paper, 48
        )
        for design, paper in (("adjacent", ("0.40", "0.88")), ("disjoint", ("1.00", "0.01")))
    ]
    yield Table("adjacent", "Adjacent against disjoint, MRI Cartesian ×12", columns, rows)
    cases = {0.0: Experiment(SinglePixel(), gamma=0), **learned}
    rows = [
        row_for(f"p/n = {p}" if p else "baseline", measures.generalisation, e, _GENERALISATION[p].split())
        for p, e in cases.items()
    ]
    yield Table(
        "generalisation",
        "In and out of distribution, single pixel",
        ("PnP, in", "unrolled, in", "PnP, out", "unrolled, out"),
        rows,
    )
    names = ("CIFAR-10", "photos", "MRI", "CT")
    rows = [Row("QR", "single-pixel", partial(measures.invertibility, None), task="single-pixel")]
    rows += [
        Row(f"learned on {n}", f, partial(measures.invertibility, f), task="single-pixel")
        for n, f in zip(names, measures.FAMILIES_OF_S, strict=True)
    ]
    yield Table("invertibility", "Invertibility, 1000·‖x − A†Ax‖²/n for A = [H; S], by test set", names, rows)


def paper_tables(published: bool) -> list[Table]:
    """`published` adds the rows that download DeepInverse's denoisers."""
    return [
        _headline(),
        *evidence_tables(),
        Table("main", "The paper's main table", _SIDES, list(_by_prior(_MAIN))),
        Table(
            "snr",
            "MRI by acceleration, at an SNR of 5 dB",
            _SIDES,
            list(_by_prior(_AT_5_DB, measures.retuned)),
            "The SNR is ‖Hx‖² over the noise's energy, on the samples that are measured; the paper does not define it. "
            "That is several times more noise than the defaults were tuned for, so each side's strength and γ are "
            "tuned again, on an image that is not reported on.",
        ),
        Table("appendix", "Wider blurs", _SIDES, list(_by_prior(_WIDER_BLURS))),
        _every_pair(),
        _admm(published),
        *_gamma_tables(),
        *_network_tables(),
        *_design_tables(),
    ]
