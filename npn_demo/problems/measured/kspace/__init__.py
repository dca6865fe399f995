"""k-space from a scanner."""

from ..base import Kind
from .model import is_full, measure
from .reading import read, recognises

KIND = Kind(read, measure, ("mask", "coil_maps", "undersample"), recognises, is_full)
