"""k-space from a scanner."""

from ..measurement import Calibration
from .model import calibrate, is_full

CALIBRATION = Calibration(calibrate, ("mask", "coil_maps", "undersample"), is_full)
