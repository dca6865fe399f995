"""A run in plain words."""

from ..solvers import SOLVERS
from .method import pipeline_for
from .record import Record
from .trust import misfit_of

TIE = 0.05
"""A difference under this many dB counts as a tie. Chosen by hand."""
_GAINS = {3: "a large gain", 1: "a clear gain", 0: "a small gain"}
"""Words for a gain of at least so many dB. 3 dB halves the squared error, and 1 dB takes a fifth off it."""
_CLOSE_FIT = 1.5
"""A residual of up to this many times the noise counts as a fit. Chosen by hand, as the noise is only estimated."""
_STARTS = {
    "off": "",
    "npn": ", with NPN starting from the network's image",
    "both": ", with NPN and the baseline starting from the network's image",
}


def solver_in_words(solver: str, warm_start: str) -> str:
    return SOLVERS[solver].title + _STARTS[warm_start]


def verdict(result: Record) -> str:
    """NPN against the baseline, then any better result without NPN, then the solver if the user did not expect it."""
    if result.iterations < result.method.iterations:
        return f"This is iteration {result.iterations} of {result.method.iterations}, so the result is not final."
    return " ".join(filter(None, (_against_baseline(result), _against_rival(result), _pipeline(result))))


def _pipeline(result: Record) -> str:
    title, start = SOLVERS[result.method.solver].title, _STARTS[result.warm_start]
    if (pipeline := pipeline_for(result.problem)) is not None and pipeline.solver == result.method.solver:
        return f"The solver is {title} (the default for {pipeline.serves}){start}."
    return f"The solver is {title}{start}." if start else ""


def _against_rival(result: Record) -> str:
    if not result.npn.psnr:
        return ""
    rival = result.known_rival or result.network_alone
    ahead = rival.psnr - result.npn.psnr[-1]
    if ahead < TIE or rival.psnr < max(result.baseline.psnr) + 0.005:
        return ""
    if result.problem.experiment.oracle is not None and rival == result.network_alone:
        return f"The oracle's image alone is {ahead:.1f} dB better, because it is made from the true image."
    return f"{'Also,' if (result.gain or 0) <= -TIE else 'But'} {rival.title} is {ahead:.1f} dB better than NPN."


def _without_truth(result: Record) -> str:
    assert result.last is not None
    if (misfit := misfit_of(result.problem, result.last.npn.x) ** 0.5) <= _CLOSE_FIT:
        fit = "NPN's image fits the measurement about as closely as the noise allows."
    else:
        fit = f"NPN's image misses the measurement by {misfit:.1f} times the noise, where 1 would be a good fit."
    return f"There is no true image to score against. {fit}"


def _against_baseline(result: Record) -> str:
    npn, baseline, gain = result.npn, result.baseline, result.gain
    if result.problem.S.rows == 0:
        return "Nothing is missing from this measurement, so NPN's image is the same as the baseline's."
    if npn.settings == baseline.settings and npn.settings["gamma"] == 0:
        if result.choice is not None:
            return "The network's guess did not help in a test on this measurement, so Auto turned NPN off (γ = 0)."
        return "The trust γ is 0, so NPN is off and its image is the same as the baseline's."
    if gain is None:
        return _without_truth(result)
    best, relative = max(baseline.psnr), result.problem.g_relative_error
    who, plain = "NPN", "the same solver without it"
    if not npn.settings["gamma"]:
        who, plain = "The warm start alone", "the baseline"
    if best - baseline.psnr[-1] >= TIE:
        plain = f"the baseline at its best iteration ({baseline.psnr.index(best) + 1})"
    if gain <= -TIE and npn.psnr[-1] > baseline.psnr[-1] - TIE:
        return (
            f"The baseline is best at iteration {baseline.psnr.index(best) + 1} and then gets worse. {who} ends "
            f"{-gain:.1f} dB below that best image, but no lower than the baseline ends. Try fewer iterations."
        )
    if gain <= -TIE:
        why = f" The network's guess is {relative:.0%} off." if relative is not None and npn.settings["gamma"] else ""
        return f"{who} loses here: it is {-gain:.1f} dB worse than {plain}.{why}"
    if gain < TIE:
        return f"{who} makes no difference here: it ties with {plain}."
    size = next(words for least, words in _GAINS.items() if round(gain, 1) >= least)
    won = f"{who} is {gain:.1f} dB better than {plain}: {size}."
    usual = SOLVERS[result.method.solver].iterations
    if 2 * result.iterations <= usual and best - baseline.psnr[-1] < TIE:
        return f"{won} The run is short ({result.iterations} of the usual {usual} iterations), so the gap may change."
    if not result.shares_start:
        return won
    passed = next(step for step, value in enumerate(npn.psnr, 1) if value >= best)
    return f"{won} It gets ahead of the baseline's best after {passed} of {result.iterations} iterations."
