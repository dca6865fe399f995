"""Your own operator and your own denoiser, with no task: S and G are supplied."""

import torch
from skimage.restoration import denoise_tv_chambolle

import npn_demo as npn

truth = torch.nn.functional.interpolate(npn.load_sample("camera")[None], (48, 48), mode="area")
kept = torch.rand(truth.shape, generator=torch.Generator().manual_seed(0)) < 0.3


def H(x):
    return kept * (x + x.roll(2, -1))  # a ghost two pixels to the right, and then most pixels are lost


def denoiser(x, sigma):
    return denoise_tv_chambolle(x.numpy(force=True)[0, 0], weight=sigma)[None, None]


problem = npn.custom_problem(H, truth=truth, noise=0.01)
print(npn.solve(problem, denoiser=denoiser, iterations=20).verdict)
