"""A sinogram from a scanner."""

from ..base import Kind
from .model import is_full, measure
from .reading import read, recognises

KIND = Kind(read, measure, ("angles", "flat", "dark", "axis", "geometry", "undersample"), recognises, is_full)
