"""Radial and spiral MRI beside BART (Debian's `bart`): `python -m benchmarks.off_grid [SCAN ...]`.

A scan is `FILE[+TRAJECTORY]:ACCELERATIONS`, such as `abdomen.mat+golden:6,12`. A radial or spiral one is thinned, and
scored against all its shots. A Cartesian one is resampled on golden-angle spokes, and scored against itself. NPN gets
its defaults. BART gets the same corrected trajectory and virtual coils, and the best of its settings for each scan.
With no scan, both are timed on a simulated 256² slice with 8 coils.
"""

import argparse
import hashlib
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import npn_demo as npn
from npn_demo.io.fit import resize
from npn_demo.modalities.mri import arrange
from npn_demo.modalities.mri.off_grid.geometry import geometry_of, matrix_size
from npn_demo.modalities.mri.planes import to_images
from npn_demo.operators import nufft, to_complex
from npn_demo.studies.scores import paired
from npn_demo.tasks import ring_of_coils, smooth_field

from .tutorial import figure, save

_WEIGHTS = [1e-4 * 10 ** (step / 2) for step in range(-2, 9)]


class Setting(NamedTuple):
    """Of `bart pics`."""

    prior: str
    weight: float
    density: bool
    """Whether the samples are weighted by their density, with which it converges sooner."""
    own_maps: bool


class Case(NamedTuple):
    name: str
    problem: npn.Problem
    reference: np.ndarray


def quality(image: torch.Tensor | np.ndarray, reference: np.ndarray) -> float:
    """In dB against a reference with a 99.9th percentile of 1, after the scale factor that fits best."""
    image, truth = np.asarray(image, float).squeeze(), reference / np.quantile(reference, 0.999)
    return -10 * np.log10(np.mean((image * (image * truth).sum() / max((image**2).sum(), 1e-300) - truth) ** 2))


def golden_spokes(count: int, side: int) -> np.ndarray:
    """Twice oversampled, in cycles a field of view."""
    return np.exp(1j * np.pi * (5**0.5 - 1) / 2 * np.arange(count))[:, None] * np.arange(-side, side) / 2


def cases(scan: str, most: int) -> Iterator[Case]:
    """Only the middle of k-space is kept, so that no image is over `most` pixels wide."""
    files, _, accelerations = scan.rpartition(":")
    file, _, trajectory = files.partition("+")
    read = npn.Source.model_validate({"measurement": file, "trajectory": trajectory or None}).recording(npn.MRI())
    for acceleration in map(float, accelerations.split(",")):
        experiment = npn.Experiment(npn.MRI(acceleration=acceleration))
        if read.trajectory is None:
            kspace = arrange(read).kspace
            side = min(most, *kspace.shape[1:])
            rows, columns = (slice(length // 2 - side // 2, length // 2 + side // 2) for length in kspace.shape[1:])
            images = to_images(kspace[:, rows, columns] / np.abs(kspace).max())
            places = golden_spokes(round(side / acceleration), side)
            problem = npn.from_measurement(experiment, nufft.sample(images, places / side), trajectory=places)
            reference = np.linalg.norm(images, axis=0)
        else:
            whole = matrix_size(read.trajectory, geometry_of(read.y, read.trajectory).extent)
            near = np.abs(read.trajectory).max(0) <= 0.5001 * most / whole
            y, places = read.y[..., near], read.trajectory[:, near]
            problem = npn.from_measurement(experiment, y, trajectory=places, undersample=True)
            assert problem.full_image is not None
            reference = problem.cropped(problem.full_image).numpy(force=True).squeeze()
        yield Case(f"`{Path(file).stem}`, {problem.description.partition(' of ')[0]}", problem, reference)


def gridding(problem: npn.Problem) -> torch.Tensor:
    return problem.cropped(problem.H.coil_images(problem.y)[0].norm(dim=0)).cpu()


def bart(problem: npn.Problem, setting: Setting, cache: Path | None = None) -> tuple[torch.Tensor, torch.Tensor]:
    """Its magnitude image, and that with the measured samples put back, as ours has them."""
    H, side = problem.H, problem.H.shape[0]
    y, places = to_complex(problem.y)[0].numpy(force=True), side * H.places
    arrays = {"y": y[..., None], "t": np.stack([places.real, places.imag, 0 * places.real], axis=-1)}
    commands = [f"pics -e -S -i100 -R {setting.prior}:3:0:{setting.weight:.3g} -t t y maps x"]
    if setting.density:
        arrays["w"] = H.density[..., None] ** 0.5
        commands[0] = commands[0].replace("-t t", "-p w -t t")
    if setting.own_maps:
        calibration = [
            f"nufft -i -t -d{side}:{side}:1 t y coils",
            "fft -u 3 coils k",
            f"ecalib -m{len(H.maps)} -c0 k maps",
        ]
        commands = [*calibration, *commands]
    else:
        arrays["maps"] = H.maps.mT[:, :, None].numpy(force=True)
    digest = hashlib.sha256(b"".join([str(commands).encode(), *(each.tobytes() for each in arrays.values())]))
    if (saved := cache and cache / f"{digest.hexdigest()[:24]}.npy") and saved.exists():
        images = np.load(saved)
    else:
        with tempfile.TemporaryDirectory() as folder:
            for name, values in arrays.items():  # BART's axes are ours in reverse
                values.astype(np.complex64).tofile(Path(folder, f"{name}.cfl"))
                Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape[::-1]))}\n")
            for command in commands:
                subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
            maps, x = (np.fromfile(Path(folder, f"{name}.cfl"), np.complex64) for name in ("maps", "x"))
        images = (
            np.nan_to_num(maps.reshape(-1, len(y), side, side) * x.reshape(-1, 1, side, side)).sum(0).transpose(0, 2, 1)
        )
        if saved:
            np.save(saved, images)
    # BART's transform and its scaling may differ from ours by a complex factor.
    found = nufft.sample(images, H.places)
    images = images * np.vdot(found * H.density, y) / max(np.vdot(found * H.density, found).real, 1e-30)
    coils = torch.from_numpy(images.astype(np.complex64))[None].to(H.device)
    both = coils, coils - H.keep_measured(coils) + H.coil_images(problem.y)
    plain, put_back = (problem.cropped(each[0].norm(dim=0)).cpu() for each in both)
    return plain, put_back


def best_of_bart(case: Case, cache: Path | None) -> tuple[float, float, Setting]:
    """Its best quality as it comes, and at all. The best of four usual settings has its weight searched."""
    found: dict[Setting, list[float]] = {}

    def score(setting: Setting) -> float:
        if setting not in found:
            found[setting] = [quality(image, case.reference) for image in bart(case.problem, setting, cache)]
        return max(found[setting])

    def climb(setting: Setting) -> None:
        for way in (1, -1):
            while 0 <= (place := _WEIGHTS.index(setting.weight) + way) < len(_WEIGHTS):
                if score(other := setting._replace(weight=_WEIGHTS[place])) < score(setting) + 0.01:
                    break
                setting = other

    # Density weights shrink the data term, so the usual weight is ten times larger with them.
    for prior, density in product("WT", (False, True)):
        score(Setting(prior, _WEIGHTS[7 if density else 5], density, own_maps=False))
    for setting in {max(found, key=score), max(found, key=lambda each: found[each][0])}:
        climb(setting)
    score(max(found, key=score)._replace(own_maps=True))
    best = max(found, key=score)
    return max(plain for plain, _ in found.values()), score(best), best


def compare(case: Case, cache: Path | None) -> list[float]:
    problem, result = case.problem, npn.solve(case.problem)
    ours = (gridding(problem), result.baseline.image, result.network)
    gridded, baseline, network, last = (quality(x.cpu(), case.reference) for x in (*ours, result.npn.image))
    return [gridded, *best_of_bart(case, cache)[:2], baseline, network, last]


def _spent() -> float:
    """Processor time, BART's included. Other programs change it less than the clock's."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def race(file: Path) -> dict[str, np.ndarray]:
    """Time both from the file to the image, and return the images. BART gets one usual setting, and its own maps."""
    experiment, marks = npn.Experiment(npn.MRI()), [_spent()]
    problem = npn.Source(measurement=file).problem(experiment)
    marks.append(_spent())
    ours = np.asarray(npn.restore(experiment, file).image[0])
    marks.append(_spent())
    theirs = bart(problem, Setting("W", 0.03, density=True, own_maps=True))[0].numpy()
    network, restore, rival = np.diff([*marks, _spent()])
    print(f"BART took {rival:.1f} s. The network's image took {network / rival:.2f} of that, and restore")
    print(f"{restore / rival:.2f}. Our peak memory was {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB.")
    return {"Gridding": gridding(problem).numpy(), "BART": theirs, "NPN": ours}


def race_on_a_simulation() -> None:
    rng, shape, places = np.random.default_rng(0), (256, 256), golden_spokes(48, 256)
    truth = resize(npn.load_sample("brain-axial"), *shape).numpy()
    images = truth * ring_of_coils(shape, 8, rng) * np.exp(1j * smooth_field(shape, 5, rng))
    y = nufft.sample(images, places / 256) + 0.01 * rng.standard_normal((8, *places.shape, 2)) @ [1, 1j]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "scan.npz"), data=y, trajectory=places)
        print(", ".join(f"{name} {quality(image, truth[0]):.2f} dB" for name, image in race(file).items()))


def draw(file: Path) -> None:
    """The manual's picture: the middle of each image, which is brightened alike."""
    images = race(file)
    middle = slice(len(images["NPN"]) // 6, 5 * len(images["NPN"]) // 6)
    shown = {title: image[None, middle, middle] for title, image in images.items()}
    save("radial-heart", figure({title: image / np.quantile(image, 0.98) for title, image in shown.items()}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*")
    parser.add_argument("--side", type=int, default=1024, help="The widest image. Less is quicker.")
    parser.add_argument("--cache", type=Path, help="A folder that keeps BART's images for the next run.")
    parser.add_argument("--picture", type=Path, help="Only time this scan, and draw it for the manual.")
    options = parser.parse_args()
    if options.picture or not options.scans:
        return draw(options.picture) if options.picture else race_on_a_simulation()
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    print("| scan | gridding | BART | BART, samples put back | baseline | network alone | NPN |\n" + "|---" * 7 + "|")
    rows = []
    for case in (case for scan in options.scans for case in cases(scan, options.side)):
        rows.append(compare(case, options.cache))
        print(f"| {case.name} |", " | ".join(f"{value:.2f}" for value in rows[-1]), "|", flush=True)
    _, plain, best, _, _, ours = np.transpose(rows)
    print("NPN over BART", paired(ours - plain), "and with the samples put back", paired(ours - best))
    return None


if __name__ == "__main__":
    main()
