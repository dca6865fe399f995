"""A run's slice in the formats of MRI and CT software."""

import gzip

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_numpy
from ..operators import centred_ifft, to_complex
from ..problems.problem import Problem


def complex_image(problem: Problem, x: Tensor) -> Tensor | None:
    """(H, W): the magnitude that is shown, under the phase that the strongest coil sees. None for a real image."""
    if not problem.H.is_complex:
        return None
    images = problem.H.spread(x)
    images = images - problem.H.keep_measured(images) + centred_ifft(to_complex(problem.y))
    strongest = images[0, images[0].abs().square().sum((1, 2)).argmax()]
    return torch.polar(problem.shown(x)[0, 0], problem.cropped(strongest).angle())


def bart_files(name: str, image: Tensor) -> dict[str, bytes]:
    """(H, W) or (C, H, W) as a .cfl and its .hdr. Colours run along the third axis."""
    values = np.moveaxis(to_numpy(image.reshape(-1, *image.shape[-2:])), 0, -1).astype("<c8")
    header = f"# Dimensions\n{' '.join(map(str, (*values.shape, 1, 1)))}\n"
    return {f"{name}.cfl": values.tobytes(order="F"), f"{name}.hdr": header.encode()}


def nifti_file(name: str, image: Tensor) -> dict[str, bytes]:
    """(C, H, W) as one axial slice with unit pixels, which viewers show as the PNG is. Colours form a series."""
    import nibabel

    values = to_numpy(image).T[:, ::-1, None].astype(np.float32)
    volume = nibabel.Nifti1Image(values[..., 0] if len(image) == 1 else values, np.diag([-1.0, 1, 1, 1]))
    return {f"{name}.nii.gz": gzip.compress(volume.to_bytes(), mtime=0)}
