import pytest


@pytest.fixture(autouse=True)
def remembered_answers():
    """These tests are of the networks themselves, so every answer is computed."""
