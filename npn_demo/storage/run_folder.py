"""A run on the disk: which files in a folder are an earlier run's, and what a repeat of it may change."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.files import AnyPath, sha256
from ..core.outputs import OutputFolder, json_in
from ..io.read import read_image
from ..problems.experiment import Experiment
from ..problems.source import Source

INDEX = "run.json"
ALWAYS = ("linear.png", "network.png", "baseline.png", "npn.png", "measurement.png", "arrays.npz", "curves.csv", INDEX)
_SOMETIMES = ("doubt.png", "npn_complex.npy", "npn.cfl", "npn.hdr", "npn.nii.gz")


def run_folder(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> OutputFolder:
    return OutputFolder(path, "run", _earlier_run, inputs)


def _earlier_run(folder: Path) -> list[str]:
    """A file that has changed since is the user's."""
    record = json_in(folder / INDEX)
    if not all(isinstance(record.get(key), dict) for key in ("experiment", "source", "summary")):
        return []
    present = {file.name: file for file in folder.iterdir() if file.is_file()}
    if not isinstance(hashes := record.get("files"), dict):
        return [name for name in _unlisted(record) if name in present]
    return [INDEX, *(name for name, file in present.items() if name in hashes and sha256(file) == hashes[name])]


def _unlisted(record: dict[str, Any]) -> list[str]:
    """The files of a run from a release that did not list them."""
    source = record["source"]
    names = [*ALWAYS, *_SOMETIMES, *map(str, (source.get("image"), source.get("measurement")))]
    if isinstance(weights := source.get("weights"), list):
        names += map(str, weights)
    if "measurement" not in source or source.get("undersample"):
        names.append("truth.png")
    return names


def check_not_enlarged(experiment: Experiment, source: Source) -> None:
    """A saved run holds its image only at the size that it was solved at. Enlarged, it would be too easy a truth."""
    if source.image is None or source.measurement is not None:
        return
    sides = read_image(source.image, crop=source.crop).pixels.shape[1:]
    kept = max(sides) if experiment.task.photographic or experiment.task.scan else min(sides)
    if kept < experiment.side:
        raise InputError(
            f"The saved run holds {kept} pixels a side of this image, and enlarging it to {experiment.side} would "
            f"flatter every score. Give the original with --image, or use --size {max(kept, 32)}"
            f"{' with no --crop' if source.crop else ''}."
        )
