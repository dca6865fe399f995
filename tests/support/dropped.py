"""Small files of the kinds that visitors drop on the page."""

import numpy as np
from PIL import Image

import npn_demo as npn


def coil_k_space(size=48, coils=4):
    image = np.asarray(Image.open(npn.sample_path("brain-axial")).convert("F").resize((size, size)))
    rows, columns = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    turns = np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = turns * np.exp(-(np.abs(rows + 1j * columns - turns) ** 2) / 2)
    noise = np.random.default_rng(0).normal(0, 1e-3 * image.max(), (2, coils, size, size))
    seen = np.fft.ifftshift(maps * image + noise[0] + 1j * noise[1], axes=(1, 2))
    return np.fft.fftshift(np.fft.fft2(seen), axes=(1, 2)).astype(np.complex64)


def picture(values, file):
    Image.fromarray(np.uint8(255 * values / values.max())).save(file)
    return file


def photo(file, size=(48, 40)):
    Image.open(npn.sample_path("cat")).convert("L").resize(size).save(file)
    return file


def kernel(side=9):
    line = np.exp(-(np.linspace(-3, 3, side) ** 2))
    return np.outer(line, line)


def sinogram(views=45, size=32):
    problem = npn.simulate(npn.Experiment(npn.CT("sparse-view", views), size=size), npn.load_sample("shepp-logan"))
    return problem.y[0, 0].numpy()
