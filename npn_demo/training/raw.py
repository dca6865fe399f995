"""Training on a scanner's own files. Each full scan is undersampled, and its own image is the target."""

import contextlib
import itertools
import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.device import get_device, to_numpy, to_tensor
from ..core.errors import InputError
from ..core.files import AnyPath
from ..core.limits import MEASUREMENT_BYTES, MEGABYTE, TRAINING_BYTES, TRAINING_FILES
from ..io.archive import open_arrays
from ..io.folders import members_of
from ..io.scan import Scan, open_scan
from ..modalities import MODALITIES, Files, Measurement, calibrate, kind_of
from ..modalities.base import as_numbers
from ..modalities.mri import AXES, MOST_COILS, arrange
from ..operators import Operator, Projections, centred_fft, centred_ifft
from ..problems.experiment import Experiment
from ..tasks import MRI, arrays
from .augment import slice_view
from .datasets import Dataset, TrainingImage
from .examples import Draw, Examples, Layout, measured
from .examples.mri import coil_operator

_ARRAYS = (".h5", ".hdf5", ".hdf", ".mrd", ".nxs", ".mat", ".npz", ".npy", ".pt", ".cfl", ".hdr", ".dat")
_LOOKED_AT = 8
"""How many files are opened to tell scans from images."""
_IMAGES_WANTED, _FEWEST_OF_A_FILE = 128, 4
"""About how many images to take in all, since each must be calibrated, and the fewest from a file. Chosen by hand."""
_CROP = 128
"""The side of the part of a k-space slice that one example has: the default working size."""
_OTHER_MASKS, _AS_SCANNED = 0.3, 0.25
"""The shares of MRI examples with another mask than the experiment's, and of CT ones left unchanged. Chosen by hand."""


@dataclass(frozen=True, kw_only=True)
class RawSlice(TrainingImage):
    """One slice of a full scan. `pixels` is its image, and `experiment` says how to undersample it."""

    experiment: Experiment

    @property
    def nbytes(self) -> int:
        raise NotImplementedError

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        """The undersampled scan with its truth. With `rng`, a random variation of it, to train on."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class KSpaceSlice(RawSlice):
    """A slice of MRI, kept as its coils' images. A crop of those is a smaller scan with the same noise and coils."""

    images: np.ndarray
    """complex64 (coils, H, W)."""
    noise_scan: np.ndarray | None

    @classmethod
    def of(cls, scan: Scan, experiment: Experiment, file: str) -> "KSpaceSlice":
        arranged = arrange(scan)
        kspace = arranged.kspace / np.abs(arranged.kspace).max()
        noise = None if scan.noise_scan is None else as_numbers(scan.noise_scan, "noise scan")
        noise = None if noise is None else noise.reshape(len(kspace), -1)
        if len(kspace) > MOST_COILS:
            values = kspace.reshape(len(kspace), -1)
            mixing = np.linalg.eigh(values @ values.conj().T).eigenvectors[:, -MOST_COILS:].conj().T
            kspace, noise = np.tensordot(mixing, kspace, 1), None if noise is None else mixing @ noise
        window = arranged.window
        if arrays.is_packed(getattr(experiment.task, "mask", "")):  # it fits the whole grid only
            window = (slice(None), slice(None))
        else:  # zero padding would pass for measurements in a crop, so it goes, and the pixels grow
            bands, window = zip(*map(_unpadded, kspace.shape[1:], arranged.acquired, window), strict=True)
            kspace = kspace[:, bands[0], bands[1]]
        images = to_numpy(centred_ifft(torch.from_numpy(kspace.astype(np.complex64))))[:, window[0], window[1]].copy()
        combined = np.linalg.norm(images, axis=0)
        pixels = (combined / combined.max()).astype(np.float16)
        return cls(pixels, file, True, experiment=experiment.replace(oracle=None), images=images, noise_scan=noise)

    @property
    def nbytes(self) -> int:
        return self.images.nbytes

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        images, experiment = self.images, self.experiment
        if rng is not None:
            images = np.flip(images, tuple(axis for axis in (1, 2) if rng.random() < 0.5))
            experiment = experiment.replace(seed=int(rng.integers(2**31)))
            if not arrays.is_packed(getattr(experiment.task, "mask", "")):
                top, left = (round(max(0, side - _CROP) * rng.beta(3, 3)) for side in images.shape[1:])
                images = images[:, top : top + _CROP, left : left + _CROP]
                if rng.random() < _OTHER_MASKS:  # G is stored as one for every mask, so it must not forget the others
                    other = MRI.draw(rng, _CROP)
                    experiment = experiment if arrays.is_packed(other.mask) else Experiment(other, seed=experiment.seed)
        kspace = centred_fft(torch.from_numpy(images.copy()))
        return calibrate(experiment, Scan(to_numpy(kspace), AXES, noise_scan=self.noise_scan), True)


def _unpadded(side: int, acquired: slice, window: slice) -> tuple[slice, slice]:
    """Along one axis: the centred band that holds what was acquired, and the window on its coarser image."""
    start, stop, _ = acquired.indices(side)
    reach = max(side // 2 - start, stop - side // 2)
    band = slice(side // 2 - reach, side // 2 + reach) if 2 * reach < side else slice(0, side)
    first, last = (round(edge * (band.stop - band.start) / side) for edge in window.indices(side)[:2])
    return band, slice(first, last)


@dataclass(frozen=True, kw_only=True)
class SinogramSlice(RawSlice):
    """A slice of CT. It is varied by turning and zooming its image, and measuring that as the scanner would."""

    y: np.ndarray
    truth: np.ndarray
    angles: tuple[float, ...]
    source_distance: float | None

    @classmethod
    def of(cls, scan: Scan, experiment: Experiment, file: str) -> "SinogramSlice":
        made = calibrate(experiment, scan, True)
        assert made.truth is not None
        H: Projections = made.H
        truth, y = to_numpy(made.truth), to_numpy(made.y)
        geometry: dict[str, Any] = {"angles": tuple(H.angles), "source_distance": H.source}
        trained_for = experiment.replace(size=H.shape[0], noise=made.noise, oracle=None)
        return cls(truth[0, 0].clip(0, 1), file, True, experiment=trained_for, y=y, truth=truth, **geometry)

    @property
    def nbytes(self) -> int:
        return self.y.nbytes + 2 * self.truth.nbytes

    def measurement(self, rng: np.random.Generator | None = None) -> Measurement:
        H = _scanner(self.angles, len(self.pixels), self.source_distance, get_device())
        x: Tensor = to_tensor(self.truth, H.device)
        if rng is None or rng.random() < _AS_SCANNED:
            y = to_tensor(self.y, H.device)
        else:
            x = to_tensor(slice_view(self.pixels, len(self.pixels), rng)[None, None], H.device)
            y = measured(H, x, self.experiment.noise, rng)
        return Measurement.of(self.experiment.task, H, y, self.experiment.noise, origin="sinogram", truth=x)


@lru_cache(maxsize=8)
def _scanner(angles: tuple[float, ...], size: int, source: float | None, device: torch.device) -> Projections:
    return Projections(np.array(angles), size, device, source)


SLICES: dict[str | None, type[KSpaceSlice | SinogramSlice]] = {"k-space": KSpaceSlice, "sinogram": SinogramSlice}


def is_raw(dataset: Dataset) -> bool:
    return isinstance(dataset.images[0], RawSlice)


def can_be_sent(dataset: Dataset) -> bool:
    """Whether a worker can read the dataset. A raw slice holds an experiment, which may hold a user's own code."""
    experiments = (image.experiment for image in dataset.images if isinstance(image, RawSlice))
    return not any(each.task.is_users_code or callable(each.denoiser) for each in experiments)


class RawExamples(Examples):
    """Examples from real scans, each with its own H. Plain images go to `simulated`."""

    def __init__(self, simulated: Examples) -> None:
        super().__init__(simulated.recipe, simulated.device)
        self.simulated = simulated

    def clean(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Tensor:
        return self.simulated.clean(dataset, rng, layout)

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        if not isinstance(scan := dataset.images[int(rng.integers(len(dataset.images)))], RawSlice):
            return self.simulated.draw(dataset, rng, layout)
        made = scan.measurement(rng)
        assert made.truth is not None
        if isinstance(scan, SinogramSlice):
            H: Any = partial(_scanner, scan.angles, len(scan.pixels), scan.source_distance)
        else:
            H = partial(coil_operator, made.H.samples, made.H.maps)
        return Draw(made.truth, H, made.noise, y=made.y)

    def operator(self, H: Any, device: torch.device, channels: int = 1) -> Operator:
        return self.simulated.operator(H, device, channels)


def _unzipped(file: Path, folder: Path, only_arrays: bool) -> Path:
    """Unpack a zip into `folder`. Members keep their names, because a BART pair is found by them."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = members_of(archive)
            if len(members) > TRAINING_FILES or sum(member.file_size for member in members) > TRAINING_BYTES:
                raise InputError(
                    f"{file.name!r} unpacks to more than the limit of {TRAINING_BYTES // MEGABYTE} MB or "
                    f"{TRAINING_FILES:,} files. Unpack it yourself, and give the folder."
                )
            for member in members:
                if not only_arrays or PureWindowsPath(member.filename).suffix.lower() in _ARRAYS:
                    archive.extract(member, folder)
    except (zipfile.BadZipFile, RuntimeError, zlib.error, EOFError, OSError, UnicodeError):
        raise InputError(f"The zip {file.name!r} is damaged, encrypted or cut short. Make it again.") from None
    return folder


@contextlib.contextmanager
def _listed(sources: Sequence[AnyPath], only_arrays: bool) -> Iterator[list[tuple[str, Path]]]:
    """Each file with its name. A BART pair is listed once, and is put together if it was uploaded apart."""
    with tempfile.TemporaryDirectory() as scratch:
        paths, found = [Path(source) for source in sources], []
        headers = {path.stem: path for path in paths if path.suffix == ".hdr"}
        for path in paths:
            if not path.exists():
                raise InputError(f"There is no file or folder {path.name!r}. Check the path.")
            place = Path(tempfile.mkdtemp(dir=scratch))
            if path.is_file() and path.suffix.lower() == ".zip":
                path = _unzipped(path, place, only_arrays)
            elif path.suffix == ".cfl" and path.stem in headers and not path.with_suffix(".hdr").exists():
                path, _ = (Path(shutil.copy(part, place)) for part in (path, headers[path.stem]))
            inside = sorted(itertools.islice(path.rglob("*"), 2 * TRAINING_FILES)) if path.is_dir() else [path]
            found += [(file.name if file == path else file.relative_to(path).as_posix(), file) for file in inside]
        yield [
            (name, file)
            for name, file in found
            if file.is_file()
            and not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))
            and file.suffix != ".hdr"
            and (not only_arrays or file.suffix.lower() in _ARRAYS)
        ]


def from_raw_files(
    sources: Sequence[AnyPath],
    experiment: Experiment,
    declared: bool = False,
    credit: str = "",
    limit: int = MEASUREMENT_BYTES,
) -> Dataset | None:
    """Read slices of full scans, or return None if the files are not `declared` as scans and do not look like any.

    `limit` bounds the bytes of each file once unpacked, and of all the slices that are kept.
    """
    kind = experiment.task.real_data.kind
    with _listed(sources, only_arrays=not declared) as files:
        spread = files[:: max(1, len(files) // _LOOKED_AT)]
        seen = [name for name in SLICES if name and any(MODALITIES[name].recognises(file) for _, file in spread)]
        if not (seen or declared):
            return None
        if kind not in (SLICES if declared else seen):
            raise InputError(
                f"These files are {seen[0] if seen else 'raw'} measurements, which {experiment.task.title} cannot "
                "train on. Choose the task MRI for k-space, or CT for sinograms."
            )
        slices, skipped, free = list[RawSlice](), list[str](), limit
        modality, left_out = MODALITIES[kind_of(experiment.task)], 0
        most = max(_FEWEST_OF_A_FILE, _IMAGES_WANTED // max(1, len(files)))
        for index, (name, file) in enumerate(files):
            if free <= 0:
                skipped.append(
                    f"{len(files) - index} more files, past the limit of {limit // MEGABYTE:,} MB of slices."
                )
                break
            try:
                with open_arrays(file, limit):
                    pass
                first, before = open_scan(partial(modality.read, Files(file))), len(slices)
                if not modality.is_full(first):
                    raise InputError("it is not a full scan, so there is no image to learn from.")
                for scan in _images_of(first, most):
                    slices.append(SLICES[kind].of(scan, experiment, f"{name}[{len(slices) - before + 1}]"))
                    if (free := free - slices[-1].nbytes) <= 0:
                        break
                left_out += math.prod(first.series.values()) - len(slices) + before
            except InputError as error:
                text = str(error).replace(repr(file.name), repr(name))
                skipped.append(text if repr(name) in text else f"{name!r}: {text}")
    if not slices:
        raise InputError(" ".join(["Found no full scan to train on.", *skipped[:3]]))
    if left_out:
        skipped.append(f"{left_out:,} of the scans' images, which are empty, lie between those taken, or did not fit.")
    return Dataset(slices, credit or f"{len(slices)} raw slices supplied by the user.", tuple(skipped))


def _images_of(first: Scan, most: int) -> Iterator[Scan]:
    """A file's slices, echoes and frames. Of over `most`, the slices at the ends go first, as they are often empty."""
    (axis, count), total = next(iter(first.series.items())), math.prod(first.series.values())
    edge = count // 10 if total > most and axis == "slice" else 0
    for position in replace(first, series={**first.series, axis: count - 2 * edge}).spread(most):
        if (scan := first.at(**position | {axis: position[axis] + edge})).y.any():
            yield scan
