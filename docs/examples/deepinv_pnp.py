"""DeepInverse's plug-and-play on its own tomography, from 60° of views. The term takes the place of L2."""

import deepinv as dinv
import torch

import npn_demo as npn
from npn_demo.checkpoints import store

device = "cuda" if torch.cuda.is_available() else "cpu"
x = torch.nn.functional.interpolate(npn.load_sample("chest-heart")[None], 48, mode="area").to(device)
noise = dinv.physics.GaussianNoise(0.001)
physics = dinv.physics.Tomography(torch.arange(0.0, 60, 3), 48, normalize=True, noise_model=noise, device=device)
y = physics(x)

term = npn.NPNFidelity.for_physics(physics, images="ct")

network = store.shipped("denoiser-ct").network(x.device)  # or any denoiser, such as dinv.models.DRUNet(1, 1)
prior = dinv.optim.PnP(lambda x, sigma: network(x, x.new_tensor(sigma)))
scores = {}
for name, fidelity in {"without": dinv.optim.L2(), "with NPN": term}.items():
    model = dinv.optim.HQS(data_fidelity=fidelity, prior=prior, stepsize=200.0, sigma_denoiser=0.03, max_iter=8)
    scores[name] = dinv.metric.PSNR()(model(y, physics), x).item()
    print(f"{name}: {scores[name]:.1f} dB")
