"""The app that the browser's tests visit. `test_hosting.py` and `test_shipping.py` start the one that ships."""

import pytest
from support import economies

from npn_demo.ui import launch

if __name__ == "__main__":
    economies.one_symmetry(patch := pytest.MonkeyPatch())
    economies.short_validation(patch)
    launch()
