"""H and S as DeepInverse `LinearPhysics`, and the linear algebra on them. `base.Operator` is the place to start."""

# ruff: noqa: F401
from .adapter import Physics, PhysicsAdapter, Values, adapter_of, as_tensor, call_reconstructor, packing_of
from .base import (
    NEAR_NULL,
    NOISE_FLOOR,
    Derived,
    HoldOut,
    Operator,
    Remainder,
    Shape,
    filter_image,
    is_large,
    missing_share,
    photo_power,
    photo_spectrum,
    tikhonov_inverse,
    weighted_energy,
    white_noise,
)
from .checks import adapted, as_operator, complex_form
from .convolution import Convolution, Decimation, half, response_of
from .geometry import HALF_TURN, FanBeam, Spread, separation
from .known import images_for
from .linalg import LinearMap, WarmStartedProx, conjugate_gradients, dot, largest_eigenvalue
from .matrix import Matrix, row_images
from .mri import CoilFourier, MaskedFourier, Sampling, to_complex, to_pairs
from .pixels import Pixels
from .projector import detector_count, detector_positions, stored_views
from .radon import Binned, LargeProjections, Projections, unseen_directions, upright
from .spectral import Spectral, centred_fft, centred_ifft, frequencies, full_centre, lowest, mirror, roughness
from .stack import BlockDiagonal, Energies, Stack, block_diagonal, least_squares
