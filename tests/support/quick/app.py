"""The app that the browser's tests and `test_hosting.py` visit. `test_shipping.py` starts the one that ships."""

import pytest

from npn_demo.ui import launch
from support import economies, repeats

if __name__ == "__main__":
    economies.one_symmetry(patch := pytest.MonkeyPatch())
    economies.short_validation(patch)
    repeats.remember_answers(patch)
    launch()
