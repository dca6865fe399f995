"""H and S as DeepInverse `LinearPhysics`. Each knows its own complement, subsets and singular values."""

from .adapter import PhysicsAdapter, check_kind, in_any_precision, packing_of, set_phase
from .base import (
    HoldOut,
    Operator,
    Shape,
    call_reconstructor,
    filter_image,
    is_large,
    missing_share,
    row_images,
    unseen_directions,
    weighted_energy,
    white_noise,
)
from .checks import as_operator
from .coils import CoilFourier, to_complex, to_pairs
from .convolution import Convolution, Decimation, half, response_of
from .each import Each, item_by_item
from .fourier import MaskedFourier
from .general import NEAR_NULL, LinearMap
from .geometry import FanBeam
from .krylov import Tracker, conjugate_gradients, dot, largest_eigenvalue
from .large_rays import Binned, LargeProjections
from .matrix import Matrix
from .radon import Projections
from .rays import detector_count, detector_positions, stored_views
from .smooth import smooth_inverse
from .spectral import centred_fft, centred_ifft, frequencies, full_centre, mirror, roughness
from .stack import Energies, Stack, least_squares
from .values import Values, as_tensor, as_values, parts_of, shape_of
from .views import HALF_TURN, Spread, separation

__all__ = [
    "HALF_TURN",
    "NEAR_NULL",
    "Binned",
    "CoilFourier",
    "Convolution",
    "Decimation",
    "Each",
    "Energies",
    "FanBeam",
    "HoldOut",
    "LargeProjections",
    "LinearMap",
    "MaskedFourier",
    "Matrix",
    "Operator",
    "PhysicsAdapter",
    "Projections",
    "Shape",
    "Spread",
    "Stack",
    "Tracker",
    "Values",
    "as_operator",
    "as_tensor",
    "as_values",
    "call_reconstructor",
    "centred_fft",
    "centred_ifft",
    "check_kind",
    "conjugate_gradients",
    "detector_count",
    "detector_positions",
    "dot",
    "filter_image",
    "frequencies",
    "full_centre",
    "half",
    "in_any_precision",
    "is_large",
    "item_by_item",
    "largest_eigenvalue",
    "least_squares",
    "mirror",
    "missing_share",
    "packing_of",
    "parts_of",
    "response_of",
    "roughness",
    "row_images",
    "separation",
    "set_phase",
    "shape_of",
    "smooth_inverse",
    "stored_views",
    "to_complex",
    "to_pairs",
    "unseen_directions",
    "weighted_energy",
    "white_noise",
]
