"""G, the denoiser, the diffusion prior and the comparators."""

from .architecture import Architecture, start_from
from .cascade import Cascade
from .deep import Deep
from .denoiser import LEAST_NOISE
from .diffusion import NOISE_RANGE
from .generator import Generator
from .kinds import KINDS, ROLES, kinds_for
from .optimiser import Muon, Optimiser, orthogonalised
from .planes import TURNS, Averaged, Turn, denoise_complex, estimate, from_planes, noise_gain, to_planes
from .seeding import seeded
from .straight import Straight, as_values, measured_places
from .tiles import one_by_one
from .unet import UNet
from .unrolled import Stages

__all__ = [
    "KINDS",
    "LEAST_NOISE",
    "NOISE_RANGE",
    "ROLES",
    "TURNS",
    "Architecture",
    "Averaged",
    "Cascade",
    "Deep",
    "Generator",
    "Muon",
    "Optimiser",
    "Stages",
    "Straight",
    "Turn",
    "UNet",
    "as_values",
    "denoise_complex",
    "estimate",
    "from_planes",
    "kinds_for",
    "measured_places",
    "noise_gain",
    "one_by_one",
    "orthogonalised",
    "seeded",
    "start_from",
    "to_planes",
]
