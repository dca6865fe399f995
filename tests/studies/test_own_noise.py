import numpy as np
import pytest

import npn_demo as npn


@pytest.mark.slow
def test_an_image_scores_the_same_after_one_with_much_less_noise(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, snr=15, solver="unrolled")
    together, alone = (npn.evaluate(experiment, images) for images in ([0.05 * brain, brain], [brain]))
    columns = ["baseline", "network", "npn"]
    np.testing.assert_allclose(together[columns].iloc[1], alone[columns].iloc[0], atol=0.01)
