"""The files of one restored scan: its image, its doubt, and a JSON record that lists them and how they were made."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..checkpoints import store
from ..core import InputError, Output, OutputKind, json_in, sha256
from ..core.files import Content
from ..io.archive import files_of, version_of
from ..storage import SUFFIXES, Stack, stack_files, suffix_of
from ..version import __version__
from .restorer import Restorer
from .summary import Slice, Summary

FORMAT_VERSION = 1


def _listed(index: Path) -> dict[str, str]:
    """The files that a record lists, each with its hash."""
    return hashes if isinstance(hashes := json_in(index).get("files"), dict) else {}


_RESTORED = OutputKind("a restored scan", b'"npn_restore"', _listed)


def inputs_of(scan: Restorer) -> list[Path]:
    return [file for given in scan.source.files() for file in files_of(given)]


def _key_of(scan: Restorer) -> str:
    """A hash of the request: the settings, the input's files, the weights and the release.

    The code of a user's own task may have changed, so two requests with such a task are never the same.
    """
    if scan.experiment.task.is_users_code:
        return uuid.uuid4().hex
    weights = sorted({*store.path_of("denoiser").parent.glob("*.*"), *store.edition()})
    versions = [version_of(file) for file in (*inputs_of(scan), *weights)]
    source = scan.source.model_dump(exclude={"slice_number", "measurement"})
    settings = (scan.experiment.flat(), sorted(scan.experiment.left_open), source, scan.doubt, scan.modality.rings)
    return hashlib.sha256(repr((__version__, settings, versions)).encode()).hexdigest()


class ScanFiles:
    """The files that `path` stands for. Enter `output` to lock them, and then call `finished` before any work."""

    def __init__(
        self, path: Path, scan: Restorer, inputs: Iterable[Path] = (), report: Callable[[str], None] | None = None
    ) -> None:
        if (suffix := suffix_of(path)) is None:
            raise InputError(f"{path.name!r} names no format. End it with {', '.join(SUFFIXES)}.")
        if path.is_dir():
            raise InputError(f"{path.name!r} is a folder. Give the name of a file.")
        self.path, self.scan, self.key = path, scan, _key_of(scan)
        self.output = Output(path.with_name(f"{path.name}.json"), _RESTORED, [*inputs, *inputs_of(scan)], report)
        stem, given = path.name[: -len(suffix)], path.name[-len(suffix) :]
        self._names = {"image": path.name} | ({"doubt": f"{stem}.doubt{given}"} if scan.doubt else {})
        if scan.first.alpha is not None and suffix not in (".png", ".tif", ".tiff"):
            self._names["alpha"] = f"{stem}.alpha{given}"

    def finished(self) -> dict[str, Any] | None:
        """The record, if this request has been met in full and its files are unchanged. Refuses files in the way."""
        blank = Stack(self.scan.numbers.axes, (1, 1, 1), np.zeros)
        self.output.check({file: None for name in self._names.values() for file in stack_files(name, blank)})
        record = json_in(self.output.path)
        if (record.get("key"), record.get("slices")) != (self.key, [*self.scan.numbers.slices]):
            return None
        hashes = {self.path.parent / name: digest for name, digest in _listed(self.output.path).items()}
        if any(file.is_file() and sha256(file) != digest for file, digest in hashes.items()):
            return None
        self.output.adopt()
        return record if record.get("failed") == [] and all(file.is_file() for file in hashes) else None

    def write(self, summary: Summary, load: Callable[[int], Slice]) -> dict[str, Any]:
        """Write all the files or none, and return the record. `load` gives an image by its number."""
        scan, plan = self.scan, summary.plan
        assert scan.source.measurement is not None
        given = {name: value for name, value in scan.experiment.flat().items() if name not in scan.experiment.left_open}
        # Files appear without their folders, so that the record can be shared.
        source = scan.source.model_dump(exclude_defaults=True, exclude={"measurement", "weights"})
        source = {name: value.name if isinstance(value, Path) else value for name, value in source.items()}
        source |= {"weights": [file.name for file in scan.source.weights]} if scan.source.weights else {}
        record: dict[str, Any] = {
            "npn_restore": FORMAT_VERSION,
            "version": __version__,
            "input": scan.source.measurement.name,
            "experiment": {
                name: str(value)[:200] if isinstance(value, str) else value for name, value in given.items()
            },
            "source": source,
            "remove_rings": scan.modality.rings,
            "slices": [*scan.numbers.slices],
            "failed": summary.failed,
            "size": summary.shape[1:],
            "axes": summary.stack("image", load).array_axes,
            "units": plan.units,
            "spacing_mm": summary.spacing,
            "gamma": plan.gamma,
            "strength_factor": plan.strength_factor,
            "axis": plan.geometry and float(plan.geometry.axis),
            "iterations": summary.iterations,
            "notes": summary.notes,
            "warnings": summary.warnings,
            "key": self.key,
        }
        if summary.affines is not None and summary.placement and summary.placement.affine is None:
            listed = summary.affines.reshape(-1, 4, 4)
            record["affines"] = [None if np.isnan(each).any() else each.round(6).tolist() for each in listed]
        files: dict[str, Content] = {}
        for what, name in self._names.items():
            if what not in summary.levels:  # all that was transparent has been filled in
                continue
            stack, as_photo = summary.stack(what, load), plan.photo if what == "image" else None
            files |= stack_files(name, stack, as_photo)
            if suffix_of(self.path) == ".png" and not (as_photo and as_photo.white):
                record.setdefault("png_black_and_white", {})[what] = stack.window

        def write_index(file: Path) -> None:
            record["files"] = {name: sha256(file.with_name(name)) for name in files}
            file.write_text(json.dumps(record, indent=1, ensure_ascii=False, default=str), encoding="utf-8")

        self.output.write(write_index, files)
        return record
