"""The networks: f for G(y) = S·f(y, H), the priors, and the optimiser that trains them."""

# ruff: noqa: F401
from .architecture import KINDS, ROLES, Architecture, kinds_for, seeded, start_from
from .feedforward import Straight, measured_places, scatter_values
from .optimiser import Muon, Optimiser, orthogonalised
from .priors import LEAST_NOISE, NOISE_RANGE, Generator
from .tiles import one_by_one
from .transforms import (
    SYMMETRIES,
    SelfEnsemble,
    Symmetry,
    denoise_complex,
    estimate,
    from_planes,
    noise_gain,
    to_planes,
)
from .unet import UNet
from .unrolled import Cascade, Deep, UnrolledFista
