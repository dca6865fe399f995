"""The files of one restored scan: its image, its doubt, and a JSON that tells how they were made and lists them."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..checkpoints import store
from ..core.errors import InputError
from ..core.files import sha256
from ..core.outputs import OutputFolder, json_in
from ..core.swapping import Content
from ..io.archive.bart import pair
from ..io.archive.base import version_of
from ..io.archive.folder import files_in
from ..storage.photos import photo_writer
from ..storage.volumes import SUFFIXES, Stack, png_window, stack_files, suffix_of
from ..version import __version__
from .kinds import Plan
from .restorer import Restorer
from .slices import Slice
from .summary import Summary, planes

FORMAT_VERSION = 1


def inputs_of(scan: Restorer) -> list[Path]:
    files = scan.source.files()
    files += [part for file in files if file.suffix.lower() in (".cfl", ".hdr") for part in pair(file)]
    files += [inner for file in files if file.is_dir() for inner in files_in(file)]
    return [file for file in files if file.is_file()]


def key_of(scan: Restorer) -> str:
    """It changes with the settings, the input's files, the weights and the release.

    The code of a user's own task may have changed unseen, so nothing of theirs is ever reused.
    """
    if scan.experiment.task.is_own:
        return uuid.uuid4().hex
    weights = sorted({*store.path_of("denoiser").parent.glob("*.*"), *store.edition()})
    versions = [version_of(file) for file in (*inputs_of(scan), *weights)]
    source = scan.source.model_dump(exclude={"slice_number", "measurement"})
    settings = (scan.experiment.flat(), sorted(scan.experiment.left_open), source, scan.doubt, scan.kind.rings)
    return hashlib.sha256(repr((__version__, settings, versions)).encode()).hexdigest()


class Output:
    """Making one refuses a name that may not be written, before any work is done."""

    def __init__(self, path: Path, scan: Restorer, inputs: Iterable[Path] = ()) -> None:
        if (suffix := suffix_of(path)) is None:
            raise InputError(f"{path.name!r} names no format. End it with {', '.join(SUFFIXES)}.")
        if path.is_dir():
            raise InputError(f"{path.name!r} is a folder. Give the name of a file.")
        self.path, self.scan, self.key = path, scan, key_of(scan)
        self.index = path.with_name(f"{path.name}.json")
        stem, given = path.name[: -len(suffix)], path.name[-len(suffix) :]
        self._names = {"image": path.name} | ({"doubt": f"{stem}.doubt{given}"} if scan.doubt else {})
        self._folder = OutputFolder(path.parent, "restore", self._earlier, [*inputs, *inputs_of(scan)])
        unknown = Stack(scan.numbers, (1, 1, 1), lambda: ())
        names = [file for name in self._names.values() for file in stack_files(name, unknown)]
        self._folder.check(dict.fromkeys([*names, self.index.name]))

    def _earlier(self, folder: Path) -> list[str]:
        """A file that has changed since is the user's."""
        record = json_in(self.index)
        if "npn_restore" not in record or not isinstance(hashes := record.get("files"), dict):
            return []
        present = (folder / name for name in hashes if name == Path(name).name and (folder / name).is_file())
        return [self.index.name, *(file.name for file in present if sha256(file) == hashes[file.name])]

    def finished(self) -> dict[str, Any] | None:
        """Its record, if this very work has been done, with no failure, and its files are as they were written."""
        record = json_in(self.index)
        same = (record.get("key"), record.get("slices"), record.get("failed")) == (self.key, [*self.scan.numbers], [])
        return record if same and len(self._earlier(self.path.parent)) == len(record["files"]) + 1 else None

    def write(self, plan: Plan, summary: Summary, slices: Callable[[], Iterable[Slice]]) -> dict[str, Any]:
        """All the files arrive together, or none does. It returns the record."""
        scan, layout = self.scan, summary.layout
        assert scan.source.measurement is not None
        record: dict[str, Any] = {
            "npn_restore": FORMAT_VERSION,
            "version": __version__,
            "input": scan.source.measurement.name,
            "experiment": {name: str(value)[:200] if isinstance(value, str) else value for name, value in _given(scan)},
            "source": _source(scan),
            "remove_rings": scan.kind.rings,
            "slices": [*scan.numbers],
            "failed": summary.failed,
            "size": summary.shape[2:],
            "units": plan.units,
            "spacing_mm": layout.spacing,
            "gamma": plan.gamma,
            "strength_factor": plan.strength_factor,
            "axis": plan.geometry and float(plan.geometry.axis),
            "iterations": summary.iterations,
            "notes": summary.notes,
            "warnings": summary.warnings,
            "key": self.key,
        }
        files: dict[str, Content] = {}
        for what, name in self._names.items():

            def each(what: str = what) -> Iterable[Any]:
                return planes(slices(), what, summary)

            shape = summary.shape[1:] if what == "image" else (1, *summary.shape[2:])
            stack = Stack(scan.numbers, shape, each, layout, plan.units, summary.levels[what])
            as_photo = plan.photo if what == "image" and plan.photo and plan.photo.white else None
            files |= stack_files(name, stack, photo_writer(as_photo) if as_photo else None)
            if suffix_of(self.path) == ".png" and not as_photo:
                record.setdefault("png_black_and_white", {})[what] = png_window(stack)

        def write_index(file: Path) -> None:
            record["files"] = {name: sha256(file.with_name(name)) for name in files}
            file.write_text(json.dumps(record, indent=1, ensure_ascii=False, default=str), encoding="utf-8")

        self._folder.write(files | {self.index.name: write_index})
        return record


def _given(scan: Restorer) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in scan.experiment.flat().items() if name not in scan.experiment.left_open]


def _source(scan: Restorer) -> dict[str, Any]:
    """Files go by their names alone, so that the record can be passed on."""
    given = scan.source.model_dump(exclude_defaults=True, exclude={"measurement", "weights"})
    named = {name: value.name if isinstance(value, Path) else value for name, value in given.items()}
    return named | ({"weights": [file.name for file in scan.source.weights]} if scan.source.weights else {})
