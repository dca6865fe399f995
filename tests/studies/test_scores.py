import pytest
from skimage.metrics import structural_similarity

import npn_demo as npn
from npn_demo.studies.scores import problems_for, score_problems


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "samples"),
    [
        (npn.MRI(coils=2), ("brain-axial", "brain-coronal")),
        (npn.Deblur(), ("astronaut", "camera", "coffee", "astronaut")),
    ],
)
def test_images_that_are_solved_together_score_as_they_do_alone(task, samples):
    experiment, images = npn.Experiment(task, size=32, iterations=3, snr=25), [*map(npn.load_sample, samples)]
    together = score_problems(experiment, problems_for(experiment, images))
    for place, image in enumerate(images):
        alone = npn.reconstruct(experiment, image)
        last, truth = alone.npn.image.clamp(0, 1).numpy(), alone.truth.numpy()
        ssim = structural_similarity(last, truth, data_range=1, channel_axis=0)
        assert together.methods["npn"].psnr[place] == pytest.approx(alone.npn.psnr[-1], abs=0.02)
        assert together.methods["npn"].ssim[place] == pytest.approx(ssim, abs=0.002)
        assert together.methods["network"].psnr[place] == pytest.approx(alone.references["network"]["psnr"], abs=0.02)
        assert together.g_relative_error[place] == pytest.approx(alone.problem.g_relative_error, abs=0.002)
