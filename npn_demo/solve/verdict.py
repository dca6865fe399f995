"""A run in plain words."""

from ..solvers import SOLVERS
from .method import pipeline_for
from .record import Record

TIE = 0.05
"""A difference under this many dB counts as a tie. Chosen by hand."""
_STARTS = {"off": "", "npn": " with NPN starting from G's image", "both": " with both sides starting from G's image"}


def solver_in_words(solver: str, warm_start: str) -> str:
    return SOLVERS[solver].title + _STARTS[warm_start]


def verdict(result: Record) -> str:
    """Up to three sentences: NPN against the baseline, any better result without NPN, and the solver if notable."""
    if result.iterations < result.method.iterations:
        return (
            f"This is iteration {result.iterations} of {result.method.iterations}. "
            "There is no verdict until both sides have finished."
        )
    return " ".join(filter(None, (_against_baseline(result), _against_rival(result), _pipeline(result))))


def _pipeline(result: Record) -> str:
    solver = f"The solver is {solver_in_words(result.method.solver, result.warm_start)}"
    if (pipeline := pipeline_for(result.problem)) is None or pipeline.solver != result.method.solver:
        return "" if result.warm_start == "off" else f"{solver}."
    return f"{solver}, which measures best on {pipeline.serves}."


def _against_rival(result: Record) -> str:
    if not result.npn.psnr:
        return ""
    rival = result.known_rival or result.network_alone
    ahead = rival.psnr - result.npn.psnr[-1]
    if ahead < TIE or rival.psnr < max(result.baseline.psnr) + 0.005:
        return ""
    if result.problem.experiment.oracle is not None and rival == result.network_alone:
        return f"The oracle's image alone is {ahead:.2f} dB better, as it is made from the truth."
    return f"But {rival.title} does {ahead:.2f} dB better, with no NPN term."


def _against_baseline(result: Record) -> str:
    npn, baseline, gain = result.npn, result.baseline, result.gain
    if result.problem.S.rows == 0:
        return "Nothing is missing from this measurement, so both sides are the same."
    if npn.settings == baseline.settings and npn.settings["gamma"] == 0:
        if result.choice is not None:
            return "G did not help on a test made from this measurement, so γ is 0 and both sides are the baseline."
        return "With γ = 0 NPN is switched off, so both sides are the baseline."
    if gain is None:
        return (
            f"With no ground truth there is no PSNR: NPN ends with a residual of {npn.residual[-1]:.3g} "
            f"and φ = {npn.phi[-1]:.3g}, the baseline with {baseline.residual[-1]:.3g} and {baseline.phi[-1]:.3g}."
        )
    best, relative = max(baseline.psnr), result.problem.g_relative_error
    who = "NPN" if npn.settings["gamma"] else "The warm start alone"
    if gain <= -TIE and npn.psnr[-1] > baseline.psnr[-1] - TIE:
        return (
            f"The baseline peaks at iteration {baseline.psnr.index(best) + 1} and then gets worse. {who} ends no lower "
            f"than the baseline ends, but {-gain:.2f} dB below that peak. Try fewer iterations."
        )
    if gain <= -TIE:
        why = f"; G misses Sx* by {relative:.0%}" if relative is not None and npn.settings["gamma"] else ""
        return f"{who} loses here: it ends {-gain:.2f} dB below the baseline's best{why}."
    if gain < TIE:
        return f"{who} makes no difference here: it ends within {TIE} dB of the baseline's best."
    if not result.shares_start:
        return f"{who} ends {gain:.2f} dB above the baseline's best."
    passed = next(step for step, value in enumerate(npn.psnr, 1) if value >= best)
    return (
        f"{who} ends {gain:.2f} dB above the baseline's best, which it passes at iteration {passed} "
        f"where the baseline needs {baseline.psnr.index(best) + 1}."
    )
