"""Demosaicing: a task of your own, a G trained for it, and a table of scores."""

import skimage.data
import torch

import npn_demo as npn


@npn.define_task("demosaicing")
def Demosaicing(shape):
    """A Bayer sensor sees one colour at each pixel."""
    rows, columns = torch.arange(shape[1])[:, None] % 2, torch.arange(shape[2]) % 2
    colour = torch.arange(3)[:, None, None] == rows + columns
    return lambda x: (colour * x).sum(1, keepdim=True)


if __name__ == "__main__":
    experiment = npn.Experiment(Demosaicing(), size=32, gamma="tuned")
    training = [skimage.data.rocket(), skimage.data.immunohistochemistry(), skimage.data.hubble_deep_field()]
    G = npn.train(experiment, training, steps=3, out="demosaicing.safetensors")  # use a folder, and seconds=600
    scores = npn.evaluate(experiment, [npn.sample_path(name) for name in ("astronaut", "cat")], weights=G)
    scores.to_csv("demosaicing.csv")
    print(scores[["linear", "baseline", "network", "npn"]].round(2))
