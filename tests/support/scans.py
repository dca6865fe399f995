"""Small simulated MRI scans, and the files that scanners would write for them."""

import struct
from dataclasses import replace

import h5py
import ismrmrd
import numpy as np
from PIL import Image

import npn_demo as npn
from npn_demo.modalities.mri import KSpace, arrange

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


def arranged(y, mask=None, **known):
    """k-space in memory, read and centred as `from_measurement` does it."""
    found = arrange(scan := KSpace.from_arrays(y, mask=mask, **known))
    return replace(found, remarks=(*scan.remarks, *found.remarks))


def from_file(values, folder, **options):
    """The `Scan` of an array that was saved as NPY."""
    np.save(file := folder / "saved.npy", values)
    return npn.Source(measurement=file, **options).recording(npn.MRI())


def header(encoded, shown, extra="", trajectory="cartesian", millimetres=((), ())):
    def sides(size):
        return "".join(f"<{axis}>{side}</{axis}>" for axis, side in zip("xyz", size, strict=False))

    def space(name, size):
        extent = f"<fieldOfView_mm>{sides(millimetres[name == 'reconSpace'])}</fieldOfView_mm>"
        return f"<{name}><matrixSize>{sides((*size, 1))}</matrixSize>{extent}</{name}>"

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


def write_ismrmrd(file, xml, readouts, group="dataset"):
    """`readouts` are (samples, flag or None, counters). The `ismrmrd` package lays out the records."""
    rows = np.zeros(len(readouts), ismrmrd.hdf5.acquisition_dtype)
    for row, (values, flag, counters) in zip(rows, readouts, strict=True):
        one = ismrmrd.Acquisition.from_array(values.astype("c8"), center_sample=counters.pop("centre", 0))
        if flag:
            one.set_flag(flag)
        for name, value in counters.items():
            if isinstance(value, tuple):
                setattr(one, name, value)
            else:
                setattr(one.idx, name, int(value))
        row["head"] = np.frombuffer(one.getHead(), ismrmrd.hdf5.acquisition_header_dtype)[0]
        row["traj"], row["data"] = np.zeros(0, "f4"), one.data.view("f4").ravel()
    with h5py.File(file, "a") as out:
        out[f"{group}/data"], out[f"{group}/xml"] = rows, [xml.encode()]
    return file


def write_siemens(file, *measurements):
    """Each measurement is (settings, readouts), and a readout is (samples, flag or None, fields of its header)."""
    from twixtools.mdb import Mdb_local

    directory, content = struct.pack("<2I", 0, len(measurements)), b""
    for settings, readouts in measurements:
        text = "".join(f"{key}\t = \t{value}\n" for key, value in settings.items())
        text = f"### ASCCONV BEGIN ###\n{text}tPatientName = PRIVATE\n### ASCCONV END ###".encode()
        part = struct.pack("<2I", 21 + len(text), 1) + b"MeasYaps\0" + struct.pack("<I", len(text)) + text
        for values, flag, fields in readouts:
            block = Mdb_local(values)
            head = block.mdh
            if flag:
                block.add_flag(flag)
            head.SliceData.Quaternion = (0.5**0.5, 0, 0, 0.5**0.5)
            for name, value in fields.items():
                setattr(
                    next(
                        own
                        for own in (head.Counter, head.SliceData.SlicePos, head.SliceData, head)
                        if hasattr(own, name)
                    ),
                    name,
                    value,
                )
            part += bytes(head) + b"".join(bytes(32) + coil.tobytes() for coil in block.data)
        directory += struct.pack("<2I2Q128x", 1, 1, 10_240 + len(content), len(part))
        content += part
    file.write_bytes(directory.ljust(10_240, b"\0") + content)
    return file
