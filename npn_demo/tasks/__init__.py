"""The tasks. The page, the command line and the tests all read `TASKS`."""

from .base import Task
from .ct import CT
from .deblur import Deblur
from .inpainting import Inpainting
from .mri import MRI
from .single_pixel import SinglePixel
from .super_resolution import SuperResolution

TASKS: dict[str, type[Task]] = {
    task.model_fields["name"].default: task for task in (MRI, Deblur, SuperResolution, CT, SinglePixel, Inpainting)
}

__all__ = ["CT", "MRI", "TASKS", "Deblur", "Inpainting", "SinglePixel", "SuperResolution", "Task"]
