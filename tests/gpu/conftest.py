import os

import pytest

from npn_demo.core import InputError
from npn_demo.core.device import get_device


@pytest.fixture(scope="session", autouse=True)
def named_device_is_present():
    """Stop with one line, and a status of failure, so that a missing GPU is never taken for a pass."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NPN_DEVICE", name := os.environ.get("NPN_TEST_DEVICE") or "cpu")
        try:
            get_device()
        except InputError:
            pytest.exit(f"No GPU: PyTorch finds no {name} device here, so nothing was tested. `make test` needs none.")
