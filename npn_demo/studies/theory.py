"""The quantities in the paper's two theorems, measured along one run of PnP-FISTA."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from .engine import denoiser_for
from .nullspace.measures import squared_norm
from .operators import Operator
from .operators.krylov import largest_eigenvalue
from .operators.stack import Stack
from .results import Result

SAMPLED_ITERATES = 12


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


@torch.no_grad()
def measure(result: Result, iterates: list[Tensor]) -> Theory:
    """`iterates` are NPN's first few. The constants are maxima over them, and so lower bounds on the true ones."""
    problem, knobs = result.problem, result.npn.settings
    H, S, truth, g_error = problem.H, problem.S, problem.truth, problem.g_error
    assert truth is not None and g_error is not None
    pairs = [(a, b) for a, b in [*pairwise(iterates), *((x, truth) for x in iterates)] if (a - b).norm() > 1e-3]
    delta_s, delta_h = (_isometry_constant(A, [a - b for a, b in pairs]) for A in (S, H))
    denoise = denoiser_for(result.method, problem)
    sigma = truth.new_full((1, 1, 1, 1), knobs["strength"])
    stretches = [((denoise(a, sigma) - denoise(b, sigma)).norm() / (a - b).norm()).item() ** 2 for a, b in pairs]
    delta = max(0.0, max(stretches, default=1.0) - 1)
    A = Stack(H, S, (knobs["gamma"],))

    def step(x: Tensor) -> Tensor:
        return x - result.method.step / A.norm * A.normal(x)

    contraction = largest_eigenvalue(lambda x: step(step(x)), H.probe(), margin=1).item()
    s_norm = squared_norm(S)
    rho = (1 + delta) * (contraction + (1 + delta_s) * s_norm)
    k = g_error / max((1 + delta_h) * truth.square().sum().item(), 1e-12)
    ratios = [result.npn.ratio[iteration - 1] for iteration in result.predicted_ciz]
    phi = result.npn.phi[-1]
    quantities = [
        Quantity("δ", delta, "How much the denoiser stretches squared distances, less one."),
        Quantity("Δˢ", delta_s, "How far S is from keeping lengths. The theorems need less than 1."),
        Quantity("Δᴴ", delta_h, "The same for H."),
        Quantity("‖I − α(HᵀH + γSᵀS)‖²", contraction, "What one gradient step leaves of the worst error."),
        Quantity("‖S‖²", s_norm, "It is 1 for orthonormal rows."),
        Quantity("ρ", rho, "Theorem 1's rate: (1 + δ)(‖I − α(…)‖² + (1 + Δˢ)‖S‖²)."),
        Quantity("K", k, "The least K with G's error ≤ K(1 + Δᴴ)‖x*‖²."),
        Quantity("K(1 + Δᴴ)‖x*‖²", g_error, "Theorem 2's limit for φ."),
        Quantity("φ", phi, "‖G(y) − Sx‖² at the last iteration."),
    ]
    isometric = "holds" if max(delta_s, delta_h) < 1 else "fails"
    fastest = (
        f" Inside the CIZ the error in fact changed by a factor of {max(ratios):.3g} a step at worst." if ratios else ""
    )
    conclusions = [
        f"The condition Δ < 1 on S and H {isometric} on these iterates.",
        f"Theorem 1's condition ρ < 1 {'holds' if rho < 1 else 'fails'}. "
        f"As ρ ≥ ‖S‖², it fails for every orthonormal S; it is sufficient, not necessary.{fastest}",
        f"φ ends {'within' if phi <= g_error else 'above'} Theorem 2's limit, which assumes that x reaches x*.",
        "These are the main text's statements, for no noise and no momentum. The appendix differs a little.",
    ]
    return Theory(quantities, conclusions)
