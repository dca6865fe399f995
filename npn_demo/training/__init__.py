"""Training of G and of the other networks.

A `Request` says what the user asked for, and `plan` turns it into a recipe, datasets and starting weights. A `Trainer`
steps through the plan, and `compare` scores the result on the held-out images. `run` does all three for the command
line and for `npn.train`. The Train tab does the same three, as jobs in the page's queue.
"""

# ruff: noqa: F401
from .augment import colourise, random_tone_curve
from .datasets import Dataset, TrainingImage, built_in, from_files, is_scan, write_statistics
from .examples import examples_for
from .examples.photos import random_camera
from .loop import Trainer, Validation
from .phantoms import phantom, scanned_object
from .request import PRESETS, Plan, Request, batch_for, plan, preset_recipe
from .running import Comparison, compare, run, start_as_result, train
