"""Radial MRI off the grid: each sample is the Fourier transform at its own exact frequency."""

import torch

import npn_demo as npn


@npn.define_task("radial-mri", images="mri")
def RadialMRI(shape, spokes: int = 14):
    side = shape[-1]
    radius, angle = (torch.arange(side) - side // 2) / side, torch.pi * torch.arange(spokes)[:, None] / spokes
    down, across = (
        torch.exp(-2j * torch.pi * (radius * part).reshape(-1, 1) * (torch.arange(side) - side // 2))
        for part in (angle.sin(), angle.cos())
    )
    # Spokes crowd at the centre. These weights even that out, so that the solvers move every frequency alike.
    weights = (radius.abs() * side * torch.pi / spokes).clamp(1 / spokes, 1).sqrt().repeat(spokes)
    return lambda x: weights * ((x.to(torch.cfloat) @ across.T) * down.T).sum(-2)


if __name__ == "__main__":
    result = npn.reconstruct(npn.Experiment(RadialMRI(), size=64), npn.load_sample("brain-axial"))
    result.figure().savefig("radial-mri.pdf")
    print(result.verdict)
