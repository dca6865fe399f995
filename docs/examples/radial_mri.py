"""Radial MRI off the grid: each sample is the Fourier transform at its own exact frequency."""

import torch

import npn_demo as npn


@npn.define_task("radial-mri", images="mri")
def RadialMRI(shape, spokes: int = 10):
    side = shape[-1]
    radius, angle = (torch.arange(side) - side // 2) / side, torch.pi * torch.arange(spokes)[:, None] / spokes
    down, across = (
        torch.exp(-2j * torch.pi * (radius * part).reshape(-1, 1) * (torch.arange(side) - side // 2))
        for part in (angle.sin(), angle.cos())
    )
    # Spokes crowd at the centre. The weights that even that out are estimated for you.
    return lambda x: ((x.to(torch.cfloat) @ across.T) * down.T).sum(-2)


if __name__ == "__main__":
    result = npn.reconstruct(npn.Experiment(RadialMRI(), size=40, gamma="tuned"), npn.load_sample("brain-axial"))
    result.figure().savefig("radial-mri.pdf")
    print(result.verdict)
