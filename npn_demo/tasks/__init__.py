"""The tasks, one a file: the settings, H, and how to picture y. `base.Task` says what one provides."""

# ruff: noqa: F401
from .arrays import pack, unpack
from .base import Task, caption, editable_mask, shared_inverse, shared_operator, takes_array, training_gaps
from .ct import CT, FEWEST_VIEWS, MOST_VIEWS, NEAREST_SOURCE
from .custom import RESERVED, Custom
from .deblur import Deblur
from .inpainting import Inpainting
from .kernels import KERNELS, disc, gaussian, motion, shaken, stretched
from .mri import COMPLEX, MRI, ring_of_coils, smooth_field
from .mri_masks import MASKS, scribbled, unpaired
from .registry import TASKS, define_task, load_tasks, shipped_tasks, task_named
from .settings import MOST_NOISE, Sensing
from .single_pixel import SinglePixel
from .super_resolution import SuperResolution
