"""The term in DeepInverse's own physics and solver: `python -m benchmarks.own_solver DATA [--sweep]`.

DATA has the folders `ct`, `mri` and `photos`. Each physics has the angles, mask, coils or kernel of a built-in task,
and its level of noise. The solver is DeepInverse's FISTA with total variation. Its λ is the best for the run without
the term, and the run with the term takes the same. `--sweep` adds the gains at other γ, with the shipped denoiser too.
"""

import argparse
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import deepinv as dinv
import torch
from torch import Tensor

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.core.metrics import psnr
from npn_demo.research.image_sets import ImageSets
from npn_demo.solvers.base import Denoise, Knob
from npn_demo.solvers.denoisers import in_colour
from npn_demo.studies.scores import problems_for, reference_of
from npn_demo.studies.tuning import search
from npn_demo.tasks import Task

NOISE = 0.01
LAMBDAS = {"ct": 1e-4, "mri": 9e-3, "photos": 3e-4}
"""Where the search for λ starts."""
GAMMAS = (0.03, 0.1, 0.3, 0.7, 1.0)


def tomography(problem: npn.Problem) -> dinv.physics.LinearPhysics:
    side = problem.H.shape[0]
    physics = dinv.physics.Tomography(problem.H.angles.astype("float32"), side, normalize=True)
    # The built-in task divides its line integrals by √side, where DeepInverse divides them by their norm.
    physics.set_noise_model(dinv.physics.GaussianNoise(NOISE * side**0.5 / physics.operator_norm.item()))
    return physics


def mri(problem: npn.Problem) -> dinv.physics.LinearPhysics:
    return dinv.physics.MRI(problem.H.mask, noise_model=dinv.physics.GaussianNoise(NOISE))


def coils(problem: npn.Problem) -> dinv.physics.LinearPhysics:
    H, noise = problem.H, dinv.physics.GaussianNoise(NOISE)
    return dinv.physics.MultiCoilMRI(H.mask, H.maps, H.shape, noise_model=noise)


def blur(problem: npn.Problem) -> dinv.physics.LinearPhysics:
    kernel = torch.tensor(npn.Deblur().taps(), dtype=torch.float32)[None, None]
    return dinv.physics.BlurFFT(problem.linear.shape[1:], kernel, noise_model=dinv.physics.GaussianNoise(NOISE))


CASES: dict[str, tuple[Task, Callable[[npn.Problem], dinv.physics.LinearPhysics]]] = {
    "Tomography": (npn.CT(angles=60), tomography),
    "MRI": (npn.MRI("cartesian", 4), mri),
    "MultiCoilMRI": (npn.MRI("cartesian", 8, coils=4), coils),
    "BlurFFT": (npn.Deblur(), blur),
}


class Case:
    """One physics on some images of one shape."""

    def __init__(self, name: str, images: Sequence[Tensor], size: int, iterations: int) -> None:
        task, build = CASES[name]
        problems = problems_for(npn.Experiment(task, size=size, noise=NOISE), images)
        self.reference, self.iterations = torch.cat([reference_of(problem) for problem in problems]), iterations
        self.built_in = psnr(torch.cat([problem.shown(problem.network) for problem in problems]), self.reference).mean()
        x = torch.cat([problem.truth for problem in problems if problem.truth is not None])
        torch.manual_seed(0)
        self.physics, self.family = build(problems[0]), task.family
        self.y = self.physics(torch.cat([x, 0 * x], dim=1) if name == "MRI" else x)
        self.term = npn.NPNFidelity.for_physics(self.physics, task.family)

    def score(self, x: Tensor) -> float:
        return psnr(x.norm(dim=1, keepdim=True) if x.shape[1] == 2 else x, self.reference).mean().item()

    def tv(self, fidelity: dinv.optim.DataFidelity, weight: float) -> float:
        prior = dinv.optim.TVPrior()
        # With its usual small steps, the proximal step would need hundreds of iterations to keep up.
        prior.TVModel = dinv.models.TVDenoiser(tau=0.3, rho=1.5, n_it_max=12, crit=0)
        model = dinv.optim.FISTA(fidelity, prior, lambda_reg=weight, stepsize=0.9, max_iter=self.iterations)
        return self.score(model(self.y, self.physics))

    def pnp(self, fidelity: dinv.optim.DataFidelity, sigma: float) -> float:
        name = {"ct": "denoiser-ct", "mri": "denoiser-mri-complex", "photos": "denoiser"}[self.family]
        network: Denoise = store.shipped(name).network(self.y.device)
        network = in_colour(network) if self.family == "photos" else network
        prior = dinv.optim.PnP(lambda x, level: network(x, x.new_full((len(x), 1, 1, 1), level)))
        model = dinv.optim.HQS(fidelity, prior, sigma_denoiser=sigma, stepsize=(sigma / NOISE) ** 2, max_iter=10)
        return self.score(model(self.y, self.physics))


class Row(NamedTuple):
    built_in: float
    network: float
    with_noise_estimated: float
    tv: float
    tv_with_term: float
    weight: float


@torch.no_grad()
def measure(case: Case) -> Row:
    start = LAMBDAS[case.family]
    plain = functools.cache(lambda weight: case.tv(dinv.optim.L2(), weight))
    weight = search(lambda knobs: plain(knobs["λ"]), {"λ": start}, {"λ": Knob(start, 1e-6, 1)}, [3])["λ"]
    best = plain(weight)
    network = case.score(case.term.network(case.y))
    silent = case.physics.clone()
    silent.set_noise_model(dinv.physics.ZeroNoise())
    estimated = case.score(case.term.network(case.y, silent))
    return Row(case.built_in.item(), network, estimated, best, case.tv(case.term, weight), weight)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--images", type=int, default=4)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--iterations", type=int, default=60)
    parser.add_argument("--sweep", action="store_true")
    parser.add_argument("--physics", nargs="+", choices=CASES, default=[*CASES])
    options = parser.parse_args()
    sets = ImageSets(options.data, {})
    print(
        "| physics | built-in f | `term.network` | with the noise estimated | TV | TV with the term | λ |\n"
        + "|---" * 7
        + "|"
    )
    for name in options.physics:
        images = sets.images(CASES[name][0].family, options.images, for_tuning=options.sweep)
        case = Case(name, images, options.size, options.iterations)
        *scores, weight = measure(case)
        print(f"| `{name}` |", " | ".join(f"{score:.2f}" for score in scores), f"| {weight:g} |", flush=True)
        for case.term.gamma in GAMMAS if options.sweep else ():
            tv, pnp = case.tv(case.term, weight), case.pnp(case.term, 0.015)
            print(f"    γ = {case.term.gamma:g}: TV {tv:.2f}, PnP {pnp:.2f}", flush=True)


if __name__ == "__main__":
    main()
