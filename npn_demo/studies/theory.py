"""The paper's two theorems, evaluated on one run of PnP-FISTA. Theorem 2's constants do not depend on the run."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from ..nullspace import squared_norm
from ..operators import Operator, Stack, largest_eigenvalue
from ..solve import Result, denoiser_for

SAMPLED_ITERATES = 12
_WORST_DELTA = 1.0
"""The theorems assume Δ < 1 over the denoiser's whole range. That Δ cannot be computed, so the bound takes it as 1."""


@dataclass(frozen=True)
class Quantity:
    symbol: str
    value: float
    meaning: str


@dataclass(frozen=True)
class Theory:
    quantities: list[Quantity]
    conclusions: list[str]


def _isometry_constant(A: Operator, differences: list[Tensor]) -> float:
    """The least Δ with (1 − Δ)‖d‖² ≤ ‖Ad‖² ≤ (1 + Δ)‖d‖² on these differences."""
    return max((abs(A.A(d).square().sum() / d.square().sum() - 1).item() for d in differences), default=0.0)


def _first_theorem(result: Result, iterates: list[Tensor], truth: Tensor, A: Stack) -> Theory:
    """Theorem 1's rate. Its constants are maxima over `iterates`, and so are lower bounds on the true ones."""
    H, S = A.H, A.S
    pairs = [(a, b) for a, b in [*pairwise(iterates), *((x, truth) for x in iterates)] if (a - b).norm() > 1e-3]
    delta_s, delta_h = (_isometry_constant(each, [a - b for a, b in pairs]) for each in (S, H))
    denoise = denoiser_for(result.method, result.problem)
    sigma = truth.new_full((1, 1, 1, 1), result.npn.settings["strength"])
    denoised = {id(x): denoise(x, sigma) for x in (*iterates, truth)}
    stretches = [((denoised[id(a)] - denoised[id(b)]).norm() / (a - b).norm()).item() ** 2 for a, b in pairs]
    delta = max(0.0, max(stretches, default=1.0) - 1)

    def step(x: Tensor) -> Tensor:
        return x - result.method.step / A.norm * A.normal(x)

    contraction = largest_eigenvalue(lambda x: step(step(x)), H.probe(), margin=1).item()
    s_norm = squared_norm(S)
    rho = (1 + delta) * (contraction + (1 + delta_s) * s_norm)
    ratios = [result.npn.ratio[iteration - 1] for iteration in result.predicted_ciz]
    slowest = (
        f" Inside the CIZ the error in fact changed by a factor of {max(ratios):.3g} a step at worst." if ratios else ""
    )
    quantities = [
        Quantity("δ", delta, "How much the denoiser stretched squared distances in this run, less one."),
        Quantity("Δˢ", delta_s, "How far S was from keeping lengths in this run. The theorems need less than 1."),
        Quantity("Δᴴ", delta_h, "The same for H."),
        Quantity("‖I − α(HᵀH + γSᵀS)‖²", contraction, "What one gradient step leaves of the worst error."),
        Quantity("‖S‖²", s_norm, "The most that S can magnify an image. It is 1 for orthonormal rows."),
        Quantity("ρ", rho, "Theorem 1's rate: (1 + δ)(‖I − α(…)‖² + (1 + Δˢ)‖S‖²)."),
    ]
    conclusions = [
        f"The condition Δ < 1 on S and H {'holds' if max(delta_s, delta_h) < 1 else 'fails'} on these iterates. "
        "The theorems need it for every image that the denoiser can give, which no run can check.",
        f"Theorem 1 promises a shrinking error if ρ is below 1. Here ρ < 1 {'holds' if rho < 1 else 'fails'}. "
        f"As ρ ≥ ‖S‖², it fails for every orthonormal S; it is sufficient, not necessary.{slowest}",
    ]
    return Theory(quantities, conclusions)


def _second_theorem(result: Result, iterates: list[Tensor], truth: Tensor, A: Stack) -> Theory:
    """φˡ⁺¹ ≤ C₁‖x* − xˡ‖² + K(1 + Δᴴ)‖x*‖² + C₂‖xˡ − xˡ⁺¹‖².

    An oracle's error is ε‖Sx*‖ ≤ ε‖S‖‖x*‖ for every image, so K = ε²‖S‖² is known before any run.
    """
    experiment, phi = result.problem.experiment, result.npn.phi
    last = Quantity("φ", phi[-1], "‖G(y) − Sx‖² at the last iteration: how far the answer is from G's prediction.")
    if experiment.oracle is None:
        return Theory([last], ["Theorem 2's bound cannot be computed: a trained G's Lipschitz constant K is unknown."])
    k, growth = experiment.oracle**2 * squared_norm(A.S), 1 + _WORST_DELTA
    limit, half_step = k * growth * truth.square().sum().item(), A.norm.item() / (2 * result.method.step)
    c1, c2 = (half_step + limit) * growth, growth**2 * (1 + half_step)
    bounds = [
        (c1 * (truth - a).square().sum() + limit + c2 * (a - b).square().sum()).item() for a, b in pairwise(iterates)
    ]
    quantities = [
        Quantity("K", k, "ε²‖S‖² for the oracle's error ε. For a trained G, K is unknown and there is no bound."),
        Quantity("C₁", c1, "Theorem 2's weight on the error ‖x* − xˡ‖², with each Δ at its worst, 1."),
        Quantity("C₂", c2, "Its weight on the step ‖xˡ − xˡ⁺¹‖²."),
        Quantity("K(1 + Δᴴ)‖x*‖²", limit, "What is left of its bound on φ if the solver reaches x*."),
        last,
    ]
    conclusions = []
    if bounds:
        used = max(value / max(bound, 1e-30) for value, bound in zip(phi[1:], bounds, strict=False))
        conclusions.append(
            f"Theorem 2's bound, from these constants, {'holds' if used <= 1 else 'fails'} over the first "
            f"{len(iterates)} iterations: φ reaches {used:.2g} times it at most."
        )
    conclusions.append(f"φ ends {'within' if phi[-1] <= limit else 'above'} the part that is left if x reaches x*.")
    return Theory(quantities, conclusions)


@torch.no_grad()
def theorems_on(result: Result, iterates: list[Tensor]) -> Theory:
    """Both theorems' quantities and conclusions. `iterates` are the first few of NPN's."""
    problem = result.problem
    assert problem.truth is not None
    A = Stack(problem.H, problem.S, (result.npn.settings["gamma"],))
    first, second = (theorem(result, iterates, problem.truth, A) for theorem in (_first_theorem, _second_theorem))
    scope = "These are the main text's statements, for no noise and no momentum. The appendix differs a little."
    return Theory(first.quantities + second.quantities, [*first.conclusions, *second.conclusions, scope])
