"""f(y, H) is a mean over flips and turns."""

import pytest
from support.cases import ghosted

import npn_demo as npn
from npn_demo.core.metrics import psnr
from npn_demo.io import resize


@pytest.mark.slow
def test_an_upturned_camera_gets_the_upturned_answer(photo):
    grey = resize(photo, 32, 32)[None].mean(1, keepdim=True)
    upright = npn.custom_problem(ghosted, truth=grey, noise=0)
    upturned = npn.custom_problem(lambda x: ghosted(x.flip(-2, -1)), truth=grey.flip(-2, -1), noise=0)
    assert psnr(upturned.network.flip(-2, -1), upright.network) > 45  # 37 dB with no half turn
