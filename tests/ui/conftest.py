import pytest

from npn_demo.ui.serving import CACHE


@pytest.fixture(autouse=True)
def empty_cache():
    CACHE.cache_clear()
