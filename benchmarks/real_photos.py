"""Real photos with default settings: Levin's camera shakes, and Set5 made four times smaller by Pillow's bicubic.

    python -m benchmarks.real_photos FOLDER [shake] [set5]

FOLDER holds `shake/` (im1.png, im1_kernel1_img.png, kernel1.npy and so on) and `set5/`.
"""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import shift
from scipy.optimize import minimize
from skimage.color import rgb2ycbcr
from torch import Tensor

import npn_demo as npn

Row = tuple[str, list[float], npn.Result]
COLUMNS = ("given", "linear", "network", "baseline", "NPN")


def decibels(error: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean(error**2)))


def aligned_psnr(image: np.ndarray, sharp: np.ndarray, border: int = 15, reach: int = 7) -> float:
    """After the shift that fits best, to a fraction of a pixel, since a shaken photo has no true position."""
    inside = np.s_[border:-border, border:-border]
    shifts = product(range(-reach, reach + 1), repeat=2)
    whole = max(shifts, key=lambda by: decibels((np.roll(image, by, (0, 1)) - sharp)[inside]))

    def loss(by: np.ndarray) -> float:
        return -decibels((shift(image, by, order=1, mode="nearest") - sharp)[inside])

    corners = whole + np.array([[0, 0], [0.4, 0], [0, 0.4]])
    return -minimize(loss, whole, method="Nelder-Mead", options={"initial_simplex": corners, "xatol": 0.02}).fun


def luma_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """On the Y of YCbCr, with four pixels cut off each border, as papers on super-resolution score it."""
    return decibels((rgb2ycbcr(np.rint(255 * image) / 255) - rgb2ycbcr(truth))[4:-4, 4:-4, 0] / 255)


def as_array(image: Tensor) -> np.ndarray:
    return image.clamp(0, 1).permute(1, 2, 0).squeeze(2).numpy(force=True).astype(float)


def images_of(result: npn.Result) -> list[np.ndarray]:
    return [as_array(x) for x in (result.linear, result.network, result.baseline.image, result.npn.image)]


def shake(folder: Path) -> Iterator[Row]:
    for scene, number in product((1, 2), range(1, 9)):
        file = folder / f"im{scene}_kernel{number}_img.png"
        experiment = npn.Experiment(npn.Deblur(kernel=np.load(folder / f"kernel{number}.npy")))
        result = npn.solve(npn.Source(measurement=file).problem(experiment))
        given, sharp = (as_array(npn.load_image(each)) for each in (file, folder / f"im{scene}.png"))
        yield file.stem, [aligned_psnr(image, sharp) for image in (given, *images_of(result))], result


def set5(folder: Path) -> Iterator[Row]:
    for file in sorted(folder.iterdir()):
        large = Image.open(file).convert("RGB")
        large = large.crop((0, 0, large.width // 4 * 4, large.height // 4 * 4))
        small = large.resize((large.width // 4, large.height // 4), Image.Resampling.BICUBIC)
        result = npn.solve(npn.from_measurement(npn.Experiment(npn.SuperResolution(4, "bicubic")), np.array(small)))
        given = np.array(small.resize(large.size, Image.Resampling.BICUBIC)) / 255
        yield file.stem, [luma_psnr(image, np.array(large)) for image in (given, *images_of(result))], result


def main(folder: str, *names: str) -> None:
    for rows in (shake, set5):
        if names and rows.__name__ not in names:
            continue
        print(f"{rows.__name__:18}", *(f"{column:>8}" for column in COLUMNS), "   noise")
        table = []
        for name, scores, result in rows(Path(folder, rows.__name__)):
            table.append(scores)
            figures = (*(f"{score:8.2f}" for score in scores), f"{result.problem.noise:8.4f}")
            print(f"{name:18}", *figures, *result.warnings, flush=True)
        print(f"{'mean':18}", *(f"{score:8.2f}" for score in np.mean(table, axis=0)))


if __name__ == "__main__":
    sys.exit(__doc__) if len(sys.argv) < 2 else main(*sys.argv[1:])
