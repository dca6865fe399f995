"""How many deliberately wrong models warn or stop, and how many right ones: `python -m benchmarks.wrong_models`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.signal import convolve2d
from skimage.transform import radon

import npn_demo as npn
from npn_demo.io.fit import resize, to_grey
from npn_demo.modalities.mri.planes import to_kspace
from npn_demo.tasks import gaussian, motion, pack, ring_of_coils, shaken

from .bart import columns

Case = tuple[str, npn.Experiment, np.ndarray, dict[str, Any]]
"""What is wrong, or `right`; the experiment; the measurement; and what is given beside it."""
_NOISE = 0.01


def _sample(name: str, side: int) -> np.ndarray:
    return resize(to_grey(npn.load_sample(name)), side, side)[0].clamp(0, 1).numpy().astype(float)


def _mri(name: str, rng: np.random.Generator) -> Iterator[Case]:
    x, experiment = _sample(name, 128), npn.Experiment(npn.MRI())
    maps, mask = ring_of_coils((128, 128), 6, rng), columns(x.shape)
    y = (to_kspace(x * maps) + _NOISE * rng.standard_normal((*maps.shape, 2)) @ [1, 1j]) * mask
    yield "right", experiment, y, {"mask": mask, "coil_maps": maps}
    yield "another scan's mask", experiment, y, {"mask": mask[:, ::-1] | np.roll(mask, 3, 1)}
    yield "coil maps in another order", experiment, y, {"coil_maps": np.roll(maps, 2, 0)}
    yield "coil maps mirrored", experiment, y, {"coil_maps": maps[..., ::-1]}
    yield "noise stated 8 times too high", experiment.replace(noise=8 * _NOISE), y, {}


def _ct(name: str, rng: np.random.Generator) -> Iterator[Case]:
    x, experiment, angles = _sample(name, 128), npn.Experiment(npn.CT()), np.arange(0, 180, 3.0)
    x = x * (np.hypot(*(np.indices(x.shape) - 64)) < 56)
    y = radon(x, angles).T + 0.1 * rng.standard_normal((len(angles), 128))
    yield "right", experiment, y, {"angles": angles}
    yield "angles over 120°", experiment, y, {"angles": angles * 2 / 3}
    yield "angles over 360°", experiment, y, {"angles": angles * 2}
    yield "angles in another order", experiment, y, {"angles": rng.permutation(angles)}
    yield "the axis 4 detectors off", experiment, y, {"angles": angles, "axis": 68}
    yield "a fan for a parallel beam", experiment, y, {"angles": angles, "geometry": npn.FanBeam(200, 400, 2)}


def _photo(name: str, rng: np.random.Generator) -> Iterator[Case]:
    x = _sample(name, 256)

    def case(fault: str, true: np.ndarray, given: np.ndarray, level: float = _NOISE, **stated: Any) -> Case:
        y = convolve2d(x, true / true.sum(), "valid")
        return fault, npn.Experiment(npn.Deblur(kernel=pack(given)), **stated), y + rng.normal(0, level, y.shape), {}

    shake = shaken(3, rng)
    yield case("right", shake, shake)
    yield case("another shake's kernel", shake, shaken(3, rng))
    yield case("the kernel turned by 180°", shake, shake[::-1, ::-1])
    yield case("motion in another direction", motion(3, 30), motion(3, 120))
    yield case("a Gaussian twice too wide", gaussian(1.5), gaussian(3))
    yield case("noise stated 10 times too low", shake, shake, 0.04, noise=0.004)


def main() -> None:
    rng, counts = np.random.default_rng(0), {True: [0, 0], False: [0, 0]}
    groups = {_mri: ("brain-axial", "brain-sagittal"), _ct: ("chest-heart", "shepp-logan"), _photo: ("camera", "cat")}
    for cases, names in groups.items():
        for name in names:
            for fault, experiment, y, beside in cases(name, rng):
                try:
                    problem = npn.from_measurement(experiment, torch.tensor(y.copy()), **beside)
                    warnings = [*npn.solve(problem, iterations=1, gamma=0).warnings]
                except npn.InputError as error:
                    warnings = [f"refused: {error}"]
                counts[fault == "right"][bool(warnings)] += 1
                print(f"{name}, {fault}: {warnings[0][:70] if warnings else 'no warning'}", flush=True)
    print(f"{counts[False][1]} of {sum(counts[False])} wrong models warn or stop, and {counts[True][1]} right ones.")


if __name__ == "__main__":
    main()
