"""The tasks. The page, the command line and the tests all read `TASKS`."""

from .arrays import pack
from .base import (
    Task,
    build_operator,
    caption,
    describe_photo,
    editable_mask,
    holes_operator,
    shared_inverse,
    shared_operator,
    takes_array,
    training_gaps,
)
from .ct import CT, FEWEST_VIEWS, MOST_VIEWS, NEAREST_SOURCE
from .custom import RESERVED, Custom
from .deblur import Deblur
from .inpainting import Inpainting
from .kernels import KERNELS, disc, gaussian, motion, shaken, stretched
from .loading import load_tasks
from .mri import COMPLEX, MRI
from .mri_masks import MASKS, scribbled, unpaired
from .sensing import MOST_NOISE, Sensing
from .simulated_coils import ring_of_coils, smooth_field
from .single_pixel import SinglePixel
from .super_resolution import SuperResolution
from .table import TASKS, define_task, shipped_tasks, task_named
from .wiener import NOISE_FLOOR, photo_spectrum

__all__ = [
    "COMPLEX",
    "CT",
    "FEWEST_VIEWS",
    "KERNELS",
    "MASKS",
    "MOST_NOISE",
    "MOST_VIEWS",
    "MRI",
    "NEAREST_SOURCE",
    "NOISE_FLOOR",
    "RESERVED",
    "TASKS",
    "Custom",
    "Deblur",
    "Inpainting",
    "Sensing",
    "SinglePixel",
    "SuperResolution",
    "Task",
    "build_operator",
    "caption",
    "define_task",
    "describe_photo",
    "disc",
    "editable_mask",
    "gaussian",
    "holes_operator",
    "load_tasks",
    "motion",
    "pack",
    "photo_spectrum",
    "ring_of_coils",
    "scribbled",
    "shaken",
    "shared_inverse",
    "shared_operator",
    "shipped_tasks",
    "smooth_field",
    "stretched",
    "takes_array",
    "task_named",
    "training_gaps",
    "unpaired",
]
