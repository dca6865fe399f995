"""Small radial and spiral scans, made by the exact Fourier sum, and ISMRMRD files of them."""

import h5py
import ismrmrd
import numpy as np
from PIL import Image

import npn_demo as npn

from .scans import coil_maps, header

SIDE = 32


def exact(images, places, side=None):
    """The samples (…, shots, samples) of centred images. `side` is that of the field of view, which sets the scale."""
    down, across = (
        np.exp(-2j * np.pi * part[..., None] * (np.arange(length) - length // 2))
        for part, length in zip((places.real, places.imag), images.shape[-2:], strict=True)
    )
    sums = np.einsum("snh,...hw,snw->...sn", down, images, across, optimize=True)
    return sums / (side or np.sqrt(images.shape[-2] * images.shape[-1]))


def spokes(count, side=SIDE, angle=111.24611797):
    """Twice oversampled, in cycles a pixel."""
    return np.exp(1j * np.radians(angle) * np.arange(count))[:, None] * np.arange(-side, side) / (2 * side)


def arms(count, side=SIDE, turns=2):
    radius = np.sqrt(np.linspace(0, 1, 8 * side))
    return 0.5 * radius * np.exp(2j * np.pi * (turns * radius + np.arange(count)[:, None] / count))


def brain(coils=3, side=SIDE, sample="brain-axial"):
    """What each coil sees, (coils, side, side)."""
    picture = Image.fromarray(npn.load_sample(sample).mean(0).numpy()).resize((side, side), Image.Resampling.LANCZOS)
    return np.asarray(picture).clip(0) * coil_maps(coils, (side, side))


def measured(images, places, side=None, noise=0.002):
    values = exact(images, places, side)
    return values + noise * np.random.default_rng(0).standard_normal((*values.shape, 2)) @ [1, 1j]


def quality(image, images):
    """In dB, against the root sum of squares of coil `images`, with no scaling."""
    return -10 * np.log10(np.mean((np.asarray(image).squeeze() - np.linalg.norm(images, axis=0)) ** 2))


def write_ismrmrd(file, stack, places, trajectory="radial", side=SIDE):
    """`stack` is (partitions, coils, shots, samples), and `places` (shots, samples, 2 or 3) or None."""
    rows = np.zeros((len(stack), stack.shape[2]), ismrmrd.hdf5.acquisition_dtype)
    for partition, shot in np.ndindex(rows.shape):
        own = None if places is None else places[shot].astype("f4")
        one = ismrmrd.Acquisition.from_array(stack[partition, :, shot].astype("c8"), own)
        one.idx.kspace_encode_step_1, one.idx.kspace_encode_step_2 = shot, partition
        head = np.frombuffer(one.getHead(), ismrmrd.hdf5.acquisition_header_dtype)[0]
        rows[partition, shot] = head, one.traj.ravel(), one.data.view("f4").ravel()
    depth = len(stack)
    sizes = (2 * side, 2 * side, depth), (side, side, depth)
    xml = header(
        *sizes, trajectory=trajectory, millimetres=((4 * side,) * 2 + (5 * depth,), (2 * side,) * 2 + (5 * depth,))
    )
    with h5py.File(file, "w") as out:
        out["dataset/data"], out["dataset/xml"] = rows.ravel(), [xml.encode()]
    return file
