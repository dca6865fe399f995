"""Small simulated MRI scans, and the files that scanners would write for them."""

import h5py
import numpy as np
from PIL import Image

import npn_demo as npn

AXES = (-2, -1)
SLICES = ("brain-coronal", "brain-axial", "brain-sagittal")


def fft(x):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x, AXES), norm="ortho"), AXES)


def picture(kspace):
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, AXES), norm="ortho"), AXES)
    return np.linalg.norm(images.reshape(-1, *images.shape[-2:]), axis=0)


def coil_maps(coils, shape):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
    places = 0.5 * np.exp(2j * np.pi * np.arange(coils) / coils)
    maps = [np.exp(-3 * abs(rows + 1j * columns - at) ** 2 + 4j * (at.real * columns + at.imag)) for at in places]
    return maps / np.linalg.norm(maps, axis=0) * np.exp(1j * (1 + 2 * rows))


def scan(coils=4, shape=(64, 48), sample="brain-axial", tall=0):
    """Noisy k-space (coils, H, W). `tall` empty rows above and below the object oversample the readout."""
    x = Image.fromarray(npn.load_sample(sample).mean(0).numpy()).resize(shape[::-1], Image.Resampling.LANCZOS)
    k = fft(np.pad(np.asarray(x) * coil_maps(coils, shape), ((0, 0), (tall, tall), (0, 0))))
    noise = np.random.default_rng(len(sample)).standard_normal((2, *k.shape))
    return (k + 0.004 * (noise[0] + 1j * noise[1])).astype(np.complex64)


def lines(count):
    return (np.random.default_rng(1).random(count) < 0.3) | (abs(np.arange(count) - count // 2) < count / 10)


def header(encoded, shown, extra="", trajectory="cartesian"):
    def space(name, size):
        sides = "".join(f"<{axis}>{side}</{axis}>" for axis, side in zip("xyz", (*size, 1), strict=False))
        return f"<{name}><matrixSize>{sides}</matrixSize></{name}>"

    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        "<subjectInformation><patientName>PRIVATE</patientName></subjectInformation>"
        f"<encoding>{space('encodedSpace', encoded)}{space('reconSpace', shown)}"
        f"<trajectory>{trajectory}</trajectory>{extra}</encoding></ismrmrdHeader>"
    )


def write_fastmri(file, kspace, shown, **more):
    with h5py.File(file, "w") as out:
        out.update({"kspace": kspace, "ismrmrd_header": header(kspace.shape[-2:], shown), **more})
    return file


def write_bart(file, values):
    file.write_bytes(values.astype("<c8").tobytes(order="F"))
    file.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))} 1 1 \n# Command\nfmac\n")
    return file
