"""DeepInverse's diffusion sampler DiffPIR, for a batch of two draws of a blurred photo."""

import deepinv as dinv
import torch

import npn_demo as npn
from npn_demo.checkpoints import store

device = "cuda" if torch.cuda.is_available() else "cpu"
x = torch.nn.functional.interpolate(npn.load_sample("camera")[None], 64, mode="area").to(device)
kernel = dinv.physics.functional.gaussian_blur(sigma=(1.5, 1.5), device=device)
physics = dinv.physics.BlurFFT((1, 64, 64), kernel, noise_model=dinv.physics.GaussianNoise(0.02), device=device)
y = physics(x).repeat(2, 1, 1, 1)

term = npn.NPNFidelity.for_physics(physics, images="photos", gamma=0.03)  # with a larger γ, the draws differ less

prior = store.shipped("diffusion-photos").network(x.device)  # or any denoiser, such as dinv.models.DiffUNet()
scores = {}
for name, fidelity in {"without": dinv.optim.L2(), "with NPN": term}.items():
    draws = dinv.sampling.DiffPIR(prior, fidelity, max_iter=30, device=device)(y, physics, seed=1)
    scores[name] = dinv.metric.PSNR()(draws, x.expand_as(draws)).mean().item()
    print(f"{name}: {scores[name]:.1f} dB; the draws differ by {draws.std(0).mean():.3f}")
