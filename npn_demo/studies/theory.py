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
    slowest = f" In the predicted CIZ, the worst step multiplied the error by {max(ratios):.3g}." if ratios else ""
    quantities = [
        Quantity("δ", delta, "How much the denoiser pulled two images apart in this run. 0, not at all, is best."),
        Quantity(
            "Δˢ", delta_s, "How much S changed the size of a difference between images. The theorems need under 1."
        ),
        Quantity("Δᴴ", delta_h, "The same for the instrument H. They need this under 1 too."),
        Quantity(
            "‖I − α(HᵀH + γSᵀS)‖²",
            contraction,
            "The share of the error left after one step, at worst. Lower is better.",
        ),
        Quantity("‖S‖²", s_norm, "The most that S can magnify an image. It is 1 if S only picks out parts."),
        Quantity("ρ", rho, "(1 + δ)(‖I − α(…)‖² + (1 + Δˢ)‖S‖²). Below 1, Theorem 1 promises that the error shrinks."),
    ]
    conclusions = [
        f"The condition Δ < 1 on S and H {'holds' if max(delta_s, delta_h) < 1 else 'fails'} in this run. "
        "The theorems need it for every image that the denoiser can give, which no run can check.",
        f"Theorem 1 promises a shrinking error if ρ is below 1. Here ρ < 1 {'holds' if rho < 1 else 'fails'}. "
        f"It always fails when ‖S‖² is 1 or more, and the error can still shrink without the promise.{slowest}",
    ]
    return Theory(quantities, conclusions)


def _second_theorem(result: Result, iterates: list[Tensor], truth: Tensor, A: Stack) -> Theory:
    """φˡ⁺¹ ≤ C₁‖x* − xˡ‖² + K(1 + Δᴴ)‖x*‖² + C₂‖xˡ − xˡ⁺¹‖².

    An oracle's error is ε‖Sx*‖ ≤ ε‖S‖‖x*‖ for every image, so K = ε²‖S‖² is known before any run.
    """
    experiment, phi = result.problem.experiment, result.npn.phi
    last = Quantity("φ", phi[-1], "How far the final image is from the guess, ‖G(y) − Sx‖². Theorem 2 limits it.")
    if experiment.oracle is None:
        return Theory([last], ["Theorem 2's limit cannot be computed: a trained G's Lipschitz constant K is unknown."])
    k, growth = experiment.oracle**2 * squared_norm(A.S), 1 + _WORST_DELTA
    limit, half_step = k * growth * truth.square().sum().item(), A.norm.item() / (2 * result.method.step)
    c1, c2 = (half_step + limit) * growth, growth**2 * (1 + half_step)
    bounds = [
        (c1 * (truth - a).square().sum() + limit + c2 * (a - b).square().sum()).item() for a, b in pairwise(iterates)
    ]
    quantities = [
        Quantity("K", k, "How wrong the guess can be: ε²‖S‖² for the oracle's error ε. Lower is better."),
        Quantity("C₁", c1, "How much the image's error, ‖x* − xˡ‖², adds to Theorem 2's limit, with each Δ at 1."),
        Quantity("C₂", c2, "How much the solver's last step, ‖xˡ − xˡ⁺¹‖², adds to that limit."),
        Quantity("K(1 + Δᴴ)‖x*‖²", limit, "The limit on φ that would remain if the solver found the true image."),
        last,
    ]
    conclusions = []
    if bounds:
        used = max(value / max(bound, 1e-30) for value, bound in zip(phi[1:], bounds, strict=False))
        conclusions.append(
            f"Theorem 2's limit, from these constants, {'holds' if used <= 1 else 'fails'} over the first "
            f"{len(iterates)} iterations: φ reaches at most {used:.2g} times the limit."
        )
    conclusions.append(
        f"φ ends {'within' if phi[-1] <= limit else 'above'} the limit that would remain at the true image."
    )
    return Theory(quantities, conclusions)


@torch.no_grad()
def theorems_on(result: Result, iterates: list[Tensor]) -> Theory:
    """Both theorems' quantities and conclusions. `iterates` are the first few of NPN's."""
    problem = result.problem
    assert problem.truth is not None
    A = Stack(problem.H, problem.S, (result.npn.settings["gamma"],))
    first, second = (theorem(result, iterates, problem.truth, A) for theorem in (_first_theorem, _second_theorem))
    scope = "These are the theorems of the paper's main text, which assume no noise and no momentum."
    return Theory(first.quantities + second.quantities, [*first.conclusions, *second.conclusions, scope])
