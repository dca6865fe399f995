"""`python -m benchmarks.restore [scan | growth | photo | discs FOLDER]`: what `restore` costs, and what it gives up.

scan: 16 slices of 256² with 8 coils, beside BART (Debian's `bart`) at its best setting, and beside `run`.
growth: the time and the peak memory of the command, for some slices and for ten times as many.
photo: a blurred photo, beside a default `run`.
discs: the Helsinki discs at one pixel for each detector, beside 256². FOLDER is as for `benchmarks.helsinki`.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np
import torch
from PIL import Image
from scipy.ndimage import gaussian_filter

import npn_demo as npn
from npn_demo.operators import centred_fft
from npn_demo.tasks import ring_of_coils, smooth_field

from .bart import bart, best_of_bart, columns, quality
from .helsinki import matthews
from .memory import peak_megabytes

Value = TypeVar("Value")
_SAMPLES = ("brain-axial", "brain-coronal", "brain-sagittal")


def timed(work: Callable[[], Value]) -> tuple[Value, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def full_scan(number: int, side: int) -> np.ndarray:
    """k-space (8, side, side). The coils are the same for every slice."""
    rng, shape = np.random.default_rng(0), (side, side)
    image = np.asarray(Image.fromarray(npn.load_sample(_SAMPLES[number % 3])[0].numpy()).resize(shape))
    seen = np.rot90(image, number // 3) * ring_of_coils(shape, 8, rng) * np.exp(1j * smooth_field(shape, 5, rng))
    noise = np.random.default_rng(number).standard_normal((8, *shape, 2)) @ [1, 1j]
    return (centred_fft(torch.tensor(seen)).numpy() + 0.01 * noise).astype(np.complex64)


def write_scan(file: Path, slices: int, side: int) -> Path:
    with h5py.File(file, "w") as out:
        out.attrs["acquisition"] = "AXT1"
        volume = out.create_dataset("kspace", (slices, 8, side, side), np.complex64)
        for number in range(slices):
            volume[number] = full_scan(number, side) * columns((side, side))
    return file


def scan(folder: Path, slices: int, side: int) -> None:
    file, experiment = write_scan(folder / "scan.h5", slices, side), npn.Experiment(npn.MRI())
    fulls = [full_scan(number, side) for number in range(slices)]
    setting = best_of_bart(fulls[0])[1]
    problems = (npn.Source(measurement=file, slice_number=n + 1).problem(experiment) for n in range(min(slices, 3)))
    runs, run_seconds = timed(lambda: [npn.solve(problem).npn.image.numpy(force=True) for problem in problems])
    theirs, seconds = timed(lambda: [bart(full * columns(full.shape), setting) for full in fulls])
    ours, our_seconds = timed(lambda: [*npn.restore(experiment, file).image.numpy()])
    print(f"| {slices} slices of {side}², 8 coils | s a slice | of BART's time | dB, first {len(runs)} slices |")
    print("|---|---|---|---|")
    for name, images, spent in (("BART", theirs, seconds), ("run", runs, run_seconds), ("restore", ours, our_seconds)):
        score = np.mean([quality(image, full) for image, full in zip(images[: len(runs)], fulls, strict=False)])
        each = spent / len(images)
        print(f"| {name} | {each:.2f} | {each * slices / seconds:.2f} | {score:.2f} |")


def growth(folder: Path, slices: int, side: int) -> None:
    """One slice's time is taken off, since it holds the start-up and what is settled once."""
    found = {}
    for count in (1, slices, 10 * slices):
        file = write_scan(folder / "scan.h5", 10 * slices, side) if count == 1 else folder / "scan.h5"
        words = ("restore", str(file), "--slices", f"1:{count}", "--out", str(folder / f"{count}.nii.gz"))
        found[count] = timed(lambda words=words: peak_megabytes(*words))  # type: ignore[misc]
    print("| slices | s | s for each further slice | peak, MB |\n|---|---|---|---|")
    for count, (peak, seconds) in found.items():
        further = f"{(seconds - found[1][1]) / (count - 1):.2f}" if count > 1 else ""
        print(f"| {count} | {seconds:.1f} | {further} | {peak:,.0f} |")


def photo(folder: Path, side: int) -> None:
    """A mosaic of the samples, so that it has detail at every pixel."""
    tiles = [np.moveaxis(npn.load_sample(name).numpy(), 0, -1)[:256, :256] for name in ("astronaut", "cat", "coffee")]
    count = range(-(-side // min(len(tile) for tile in tiles)))
    least = min(min(tile.shape[:2]) for tile in tiles)
    rows = [np.hstack([tiles[(row + column) % 3][:least, :least] for column in count]) for row in count]
    sharp = np.vstack(rows)[:side, :side]
    blurred = gaussian_filter(sharp, (2, 2, 0)) + 0.01 * np.random.default_rng(0).standard_normal(sharp.shape)
    Image.fromarray((255 * blurred.clip(0, 1)).round().astype(np.uint8)).save(file := folder / "photo.png")
    experiment, source = npn.Experiment(npn.Deblur()), npn.Source(measurement=file)
    ours, seconds = timed(lambda: npn.restore(experiment, source).image)

    def run() -> torch.Tensor:
        result = npn.solve(source.problem(experiment))
        print(*result.warnings, sep="\n", end="")
        return result.npn.image

    theirs, run_seconds = timed(run)
    print(f"| {side}² photo | s | of run's time | dB |\n|---|---|---|---|")
    for name, image, spent in (("run", theirs, run_seconds), ("restore", ours, seconds)):
        error = np.mean((np.moveaxis(image.numpy(force=True), 0, -1).clip(0, 1) - sharp) ** 2)
        print(f"| {name} | {spent:.1f} | {spent / run_seconds:.2f} | {-10 * np.log10(error):.2f} |")


def discs(folder: Path, files: list[Path], span: float) -> None:
    print(f"| {span:g}°, Matthews | 256² | full size |\n|---|---|---|")
    for file in files:
        recording = npn.Source(measurement=file).recording(npn.CT())
        views, angles = np.asarray(recording.y), np.asarray(recording.angles)
        np.savez(arc := folder / "arc.npz", sinogram=views[angles <= span], angles=angles[angles <= span])
        source, experiment = npn.Source(measurement=arc, geometry=recording.geometry), npn.Experiment(npn.CT())
        segmentation = np.asarray(Image.open(file.with_name(f"{file.stem}_recon_fbp_seg.png"))) > 0
        images = (npn.solve(source.problem(experiment)).npn.image, npn.restore(experiment, source).image)
        scores = (f"{matthews(image, segmentation, views.shape[1]):.3f}" for image in images)
        print(f"| `{file.stem}` | {' | '.join(scores)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", nargs="?", default="scan", choices=["scan", "growth", "photo", "discs"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--slices", type=int, default=16)
    parser.add_argument("--side", type=int, help="By default 256 for a scan, and 2,000 for a photo.")
    parser.add_argument("--span", type=float, default=60, help="Degrees of each disc's arc.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.what == "photo":
            photo(Path(name), options.side or 2000)
        elif options.what != "discs":
            (scan if options.what == "scan" else growth)(Path(name), options.slices, options.side or 256)
        elif files := sorted(options.folder.glob("htc2022_t?_full.mat")):
            discs(Path(name), files, options.span)
        else:
            parser.error(f"{options.folder} holds no htc2022_t?_full.mat")


if __name__ == "__main__":
    main()
