"""H and S as DeepInverse `LinearPhysics`, and the linear algebra on them. `base.Operator` is the place to start."""

# ruff: noqa: F401
from .adapter import (
    Physics,
    PhysicsAdapter,
    adapter_of,
    call_reconstructor,
    check_kind,
    from_user,
    in_any_precision,
    packing_of,
    to_user,
)
from .base import (
    NEAR_NULL,
    Derived,
    HoldOut,
    Operator,
    Shape,
    filter_image,
    is_large,
    laplacian,
    missing_share,
    weighted_energy,
    white_noise,
)
from .checks import adapted, as_operator, complex_form
from .convolution import Convolution, Decimation, fold, half, response_of, zero_stuff
from .geometry import HALF_TURN, FanBeam, Spread, separation
from .inverse import NOISE_FLOOR, photo_power, photo_spectrum, tikhonov_inverse
from .known import images_for
from .linalg import LinearMap, WarmStartedProx, conjugate_gradients, dot, largest_eigenvalue
from .matrix import Matrix, row_images
from .mri import CoilFourier, MaskedFourier, Sampling, to_complex, to_pairs
from .packing import Values, as_tensor, as_values, parts_of, shape_of
from .pixels import Pixels
from .projector import detector_count, detector_positions, stored_views
from .radon import Binned, LargeProjections, Projections, unseen_directions, upright
from .spectral import (
    Spectral,
    centred_fft,
    centred_ifft,
    frequencies,
    full_centre,
    logarithmic,
    lowest,
    mirror,
    roughness,
)
from .stack import BlockDiagonal, Energies, Stack, block_diagonal, least_squares
