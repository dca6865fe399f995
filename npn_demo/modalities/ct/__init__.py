"""A sinogram from a scanner."""

from ..measurement import Calibration
from .model import calibrate, is_full

CALIBRATION = Calibration(calibrate, ("angles", "flat", "dark", "axis", "geometry", "undersample"), is_full)
