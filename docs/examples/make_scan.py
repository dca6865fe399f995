"""Writes scan.h5, a raw MRI file to try: three slices of k-space from four coils, laid out as fastMRI's are."""

import h5py
import numpy as np
from skimage.transform import resize

import npn_demo as npn

SIDE, PLANE = 96, (-2, -1)
brains = [resize(npn.load_sample(f"brain-{cut}")[0].numpy(), (SIDE, SIDE)) for cut in ("coronal", "axial", "sagittal")]

rows, columns = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
places = 1.2 * 1j ** np.arange(4)[:, None, None]
coils = np.exp(-(np.abs(rows + 1j * columns - places) ** 2) / 2 + 1j * (places.real * columns + places.imag))
images = np.stack(brains)[:, None] * coils / np.linalg.norm(coils, axis=0)

kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, PLANE), norm="ortho"), PLANE)
kspace += 0.005 * np.random.default_rng(0).standard_normal((*kspace.shape, 2)) @ [1, 1j]
with h5py.File("scan.h5", "w") as file:
    file["kspace"] = kspace.astype(np.complex64)
print("Wrote scan.h5. Try: npn-demo run --measurement scan.h5 --undersample")
