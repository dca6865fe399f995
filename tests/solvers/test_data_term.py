import functools

import pytest
import torch
from support.cases import dense, grey_problem
from support.covering import EACH_MASK_AND_DESIGN

import npn_demo as npn
from npn_demo.solvers import DataTerm

GAMMAS = (0.0, 0.7)


@functools.lru_cache(maxsize=2)
def gram(A):
    return dense(lambda x: A.A_adjoint(A.weigh(A.A(x))), A.shape)


def normal_equations(problem, gamma):
    """AᵀWA and AᵀWb, from the operators' plain products."""
    H, S = problem.H, problem.S
    b = H.A_adjoint(H.weigh(problem.y)) + gamma * S.A_adjoint(S.weigh(problem.s_estimate))
    return gram(H) + gamma * gram(S), b.flatten().double()


@pytest.mark.slow
@pytest.mark.parametrize("experiment", EACH_MASK_AND_DESIGN)
def test_gradient_step_size_and_proximal_step_agree_with_dense_algebra(experiment):
    problem = grey_problem(experiment.replace(oracle=0.3))
    data = DataTerm(problem.H, problem.S, problem.y, problem.s_estimate, GAMMAS)
    v = torch.rand(2, 1, 32, 32, generator=torch.Generator().manual_seed(0), requires_grad=True)
    torch.testing.assert_close(torch.autograd.grad(data.value(v).sum(), v)[0], data.gradient(v), atol=1e-4, rtol=1e-4)
    v, rho = v.detach(), torch.tensor([0.05, 0.3]).view(2, 1, 1, 1)
    ours = data.prox(v, rho)
    for item, gamma in enumerate(GAMMAS):
        normal, b = normal_equations(problem, gamma)
        weight = rho[item].item()
        exact = torch.linalg.solve(normal + weight * torch.eye(1024), b + weight * v[item].flatten())
        torch.testing.assert_close(ours[item].flatten().double(), exact, atol=3e-4, rtol=0)
    # A number is above every eigenvalue if and only if Cholesky succeeds, which is ten times quicker than finding them.
    bounds = (data.lipschitz[1].item() / ratio * torch.eye(1024).double() for ratio in (0.9999, 1.06))
    assert [torch.linalg.cholesky_ex(bound - normal).info == 0 for bound in bounds] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.MRI(), npn.Deblur(), npn.SuperResolution(3), npn.SinglePixel()])
def test_least_squares_solves_the_normal_equations(task):
    problem = grey_problem(npn.Experiment(task, size=32, oracle=0.3))
    normal, b = normal_equations(problem, 1.0)
    exact = torch.linalg.pinv(normal, atol=1e-4, hermitian=True) @ b
    torch.testing.assert_close(problem.least_squares.flatten().double(), exact, atol=1e-3, rtol=0)
