"""`python -m benchmarks.memory`: the peak memory of `npn-demo run` on one slice of a large fastMRI file."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from PIL import Image

import npn_demo as npn
from npn_demo.modalities.mri.planes import to_kspace

COILS, ROWS, COLUMNS, SHOWN = 15, 640, 368, 320
HEADER = (
    f"<ismrmrdHeader><encoding><reconSpace><matrixSize><x>{SHOWN}</x><y>{SHOWN}</y><z>1</z></matrixSize>"
    "</reconSpace></encoding></ismrmrdHeader>"
)


def write_volume(file: Path, slices: int, header: bool) -> None:
    """A sample under smooth coil maps, in fastMRI's layout and units. Every slice is the same."""
    image = np.asarray(Image.fromarray(npn.load_sample("brain-axial")[0].numpy()).resize((SHOWN, SHOWN)))
    image = np.pad(image, [((side - SHOWN) // 2,) * 2 for side in (ROWS, COLUMNS)])
    rows, columns = np.indices(image.shape) - np.reshape(image.shape, (2, 1, 1)) / 2
    places = 0.6 * np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None]
    offsets = (rows + 1j * columns) / SHOWN - places
    kspace = to_kspace(image * np.exp(-2 * np.abs(offsets) ** 2 + 1j * np.angle(offsets)))
    noise = np.random.default_rng(0).standard_normal((*kspace.shape, 2)).view(complex)[..., 0]
    kspace = (1e-4 * (kspace + 0.01 * noise)).astype(np.complex64)
    with h5py.File(file, "w") as out:
        out.attrs["acquisition"] = "AXT1"
        if header:
            out["ismrmrd_header"] = HEADER
        volume = out.create_dataset("kspace", (slices, *kspace.shape), np.complex64)
        for number in range(slices):
            volume[number] = kspace


def peak_megabytes(*words: str) -> float:
    """The largest resident size of one `npn-demo` process."""
    process = subprocess.Popen([sys.executable, "-m", "npn_demo", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The run failed.")
    return usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `npn-demo run`.")
    parser.add_argument("--slices", type=int, default=36, help="36 make 1 GB.")
    parser.add_argument("--no-header", action="store_true", help="Solve on the whole grid, with no crop.")
    arguments, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        write_volume(file := Path(folder) / "volume.h5", arguments.slices, not arguments.no_header)
        idle = peak_megabytes("--help")
        peak = peak_megabytes("run", "--measurement", str(file), "--undersample", "--out", f"{folder}/out", *flags)
        size = file.stat().st_size / 1e6
        print("| file | slice | after start-up | peak |\n|---|---|---|---|")
        print(f"| {size:,.0f} MB | {ROWS}×{COLUMNS}, {COILS} coils | {idle:,.0f} MB | {peak:,.0f} MB |")


if __name__ == "__main__":
    main()
