"""A photo from a camera, with a mask of the pixels to keep if it has one."""

from ..measurement import Calibration
from .model import calibrate

CALIBRATION = Calibration(calibrate, ("mask",))
