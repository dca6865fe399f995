"""Real MRI beside BART (Debian's `bart`): `python -m benchmarks.bart [FULLY_SAMPLED_FILE ...]`.

Each file keeps a quarter of its columns: 8% in the centre, and the rest at random. BART gets the best of its settings
for that file, and NPN its defaults. With no file, both are timed on a simulated 256² scan with 8 coils.
"""

import argparse
import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import torch

import npn_demo as npn
from npn_demo.modalities.mri import arrange
from npn_demo.operators import centred_fft, centred_ifft
from npn_demo.studies.scores import paired
from npn_demo.tasks import ring_of_coils, smooth_field

from .tutorial import figure, save

Setting = tuple[int, str, float]
"""BART's sets of maps, prior and weight."""


def columns(shape: tuple[int, ...]) -> np.ndarray:
    width, centre = shape[-1], round(0.08 * shape[-1])
    kept = np.isin(np.arange(width), width // 2 - centre // 2 + np.arange(centre))
    kept[np.random.default_rng(0).choice(np.flatnonzero(~kept), width // 4 - centre, replace=False)] = True
    return np.broadcast_to(kept, shape[-2:])


def magnitude(kspace: np.ndarray) -> np.ndarray:
    return np.linalg.norm(centred_ifft(torch.tensor(kspace)).numpy(), axis=0)


def quality(image: np.ndarray, full: np.ndarray) -> float:
    """In dB against the full scan, scaled to a 99.9th percentile of 1, after the scale factor that fits best."""
    truth, image = magnitude(full), image.squeeze().astype(float)
    truth = truth / np.quantile(truth, 0.999)
    return -10 * np.log10(np.mean((image * (image * truth).sum() / max((image**2).sum(), 1e-300) - truth) ** 2))


def bart(kspace: np.ndarray, setting: Setting) -> np.ndarray:
    """Its coil images, with the measured samples put back as ours have them, as a root sum of squares."""
    sets, prior, weight = setting
    (coils, height, width), kspace = kspace.shape, (kspace / np.abs(kspace).max()).astype(np.complex64)
    with tempfile.TemporaryDirectory() as folder:
        kspace.transpose(0, 2, 1).tofile(Path(folder, "k.cfl"))
        Path(folder, "k.hdr").write_text(f"# Dimensions\n{height} {width} 1 {coils}\n")
        for command in (f"ecalib -m{sets} -c0 k maps", f"pics -S -i100 -R {prior}:3:0:{weight} k maps x"):
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
        maps, x = (np.fromfile(Path(folder, f"{name}.cfl"), np.complex64) for name in ("maps", "x"))
    images = (maps.reshape(sets, coils, width, height) * x.reshape(sets, 1, width, height)).sum(0).transpose(0, 2, 1)
    found, measured = centred_fft(torch.tensor(images)).numpy(), kspace != 0
    # BART's transform and its scaling may differ from ours by a complex factor.
    found *= np.vdot(found[measured], kspace[measured]) / np.vdot(found[measured], found[measured])
    return magnitude(np.where(measured, kspace, found))


def best_of_bart(full: np.ndarray) -> tuple[float, Setting]:
    """For each prior and number of sets, the weight rises threefold until the quality falls."""
    found = {}
    for sets, prior in product((1, 2)[: len(full)], "WT"):
        before = -np.inf
        for weight in (0.001, 0.003, 0.01, 0.03, 0.1):
            now = found[sets, prior, weight] = quality(bart(full * columns(full.shape), (sets, prior, weight)), full)
            if now < before:
                break
            before = now
    setting = max(found, key=found.__getitem__)
    return found[setting], setting


def problem_of(full: np.ndarray) -> npn.Problem:
    return npn.from_measurement(npn.Experiment(npn.MRI()), full * columns(full.shape), mask=columns(full.shape))


def compare(file: Path, picture: bool) -> list[float]:
    """With `picture`, the images also go into the manual."""
    scan = arrange(npn.Source(measurement=file).recording(npn.MRI()))
    full = scan.kspace[:, scan.acquired[0], scan.acquired[1]]
    kept, result = full * columns(full.shape), npn.solve(problem_of(full))
    images = {"Zero filling": magnitude(kept), "BART at its best": bart(kept, best_of_bart(full)[1])}
    without_g = [result.baseline.image, npn.solve(result.problem, solver="pnp-fista", gamma=0).baseline.image]
    images["Best without G"] = max((x[0].numpy(force=True) for x in without_g), key=lambda x: quality(x, full))
    images |= {"Network alone": result.network[0].numpy(force=True), "NPN": result.npn.image[0].numpy(force=True)}
    if picture:
        shown = {"The full scan": magnitude(full)}
        for name in ("Zero filling", "BART at its best", "NPN"):
            shown[f"{name}, {quality(images[name], full):.1f} dB"] = images[name]
        save("real-scan", figure({name: x[None] / np.quantile(x, 0.995) for name, x in shown.items()}))
    return [quality(image, full) for image in images.values()]


def race() -> None:
    rng, shape = np.random.default_rng(0), (256, 256)
    truth = npn.simulate(npn.Experiment(npn.MRI(), size=256), npn.load_sample("brain-axial")).truth
    assert truth is not None
    seen = truth[0].numpy(force=True) * ring_of_coils(shape, 8, rng) * np.exp(1j * smooth_field(shape, 5, rng))
    full = centred_fft(torch.tensor(seen)).numpy() + 0.01 * rng.standard_normal((8, *shape, 2)) @ [1, 1j]
    goal, setting = best_of_bart(full)
    ratios, theirs = [], []
    for _ in range(5):
        began = time.perf_counter()
        bart(full * columns(shape), setting)
        middle = time.perf_counter()
        problem = problem_of(full)
        image = problem.shown(problem.network).numpy(force=True)
        if quality(image, full) < goal:
            images = (frame.npn.image.numpy(force=True) for frame in npn.stream_problem(problem))
            image = next(each for each in images if quality(each, full) >= goal)
        theirs.append(middle - began)
        ratios.append((time.perf_counter() - middle) / theirs[-1])
    began = time.perf_counter()
    last = quality(npn.solve(problem_of(full)).npn.image.numpy(force=True), full)
    whole = (time.perf_counter() - began) / np.median(theirs)
    print(f"BART's best is {goal:.2f} dB, with {setting}. We pass it, at {quality(image, full):.2f} dB, in")
    print(f"{np.median(ratios):.2f} of its time. A whole run of both sides reaches {last:.2f} dB in {whole:.2f} of it.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--picture", action="store_true", help="Draw the first file for the manual.")
    options = parser.parse_args()
    if not options.files:
        race()
        return
    print("| scan | zero filling | BART | best without G | network alone | NPN |\n" + "|---" * 6 + "|")
    rows = []
    for file in options.files:
        rows.append(compare(file, options.picture and file == options.files[0]))
        print(f"| `{file.stem}` |", " | ".join(f"{value:.2f}" for value in rows[-1]), "|", flush=True)
    _, theirs, baseline, _, ours = np.transpose(rows)
    shares = {"NPN over BART": ours - theirs, "the denoiser's share": baseline - theirs, "G's share": ours - baseline}
    for name, differences in shares.items():
        print(name, paired(differences))


if __name__ == "__main__":
    main()
