"""Errors, limits, files, the device, settings, colour and metrics: what every other layer uses."""

import os

from .spaces import import_spaces

# PyTorch's threads spin for milliseconds while they wait for one another, which starves the one that they wait for
# when other programs hold the cores. OpenMP reads these as PyTorch loads, and this package is imported before that.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    os.environ.setdefault("KMP_BLOCKTIME", "1")

# Here it comes before every other part of the package and before a user's file of tasks, however the app was started.
import_spaces()
