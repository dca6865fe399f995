"""An unrolled network from DeepInverse, trained together with the term's γ and G."""

import deepinv as dinv
import torch

import npn_demo as npn

device = "cuda" if torch.cuda.is_available() else "cpu"
x = torch.stack([npn.load_sample(name)[:, 100:124, 100:124] for name in ("astronaut", "cat")]).to(device)
kernel = dinv.physics.functional.gaussian_blur(sigma=(1.5, 1.5), device=device)
physics = dinv.physics.BlurFFT((3, 24, 24), kernel, noise_model=dinv.physics.GaussianNoise(0.01), device=device)

term = npn.NPNFidelity.for_physics(physics, images="photos", gamma=torch.nn.Parameter(torch.tensor(0.1)))
cnn = dinv.models.DnCNN(depth=3, nf=8, bias=False, pretrained=None)
torch.nn.init.zeros_(cnn.out_conv.weight)  # so that it starts as the identity
model = dinv.optim.PGD(term, dinv.optim.PnP(cnn), max_iter=3, unfold=True, trainable_params=[]).to(device)

rates = [(term.G.parameters(), 1e-5), (cnn.parameters(), 1e-4), ([term.gamma], 0.02)]  # G is trained already
optimiser, losses = torch.optim.Adam([{"params": part, "lr": rate} for part, rate in rates]), []
for _ in range(20):  # use a DataLoader, and thousands of steps
    optimiser.zero_grad()
    (loss := torch.nn.functional.mse_loss(model(physics(x), physics), x)).backward()
    optimiser.step()
    losses.append(loss.item())
print(f"The loss fell from {losses[0]:.2g} to {losses[-1]:.2g}, and γ is now {term.gamma.item():.2f}.")
