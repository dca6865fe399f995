"""Stores a visitor's uploads, and opens saved runs: a `run.json`, or the page's zip with the run's input inside.

Each upload gets a new key and replaces no earlier file, so the page can go back if a run refuses it.
"""

import shutil
import uuid
import zipfile
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from ...core.errors import InputError
from ...core.files import check_file
from ...core.limits import MEASUREMENT_BYTES, MEGABYTE
from ...io.archive import format_of, open_arrays
from ...io.folders import members_of
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...storage import read_run, replay_warnings
from ...tasks import task_named
from ..serving import Policy, Visitor, temporary_folder
from ..tabs.train import open_g
from .offers import Outcome, contents_of, offers, own_array

_RECORD, _PREFIX = "run.json", "dropped-"
_MOST_AT_ONCE, MOST_STORED = 8, 24
"""Chosen by hand: a scan with all that can go with it, and three such uploads."""


def _store(visitor: Visitor, file: Path, name: str | None = None) -> str:
    visitor.add_file(key := _PREFIX + uuid.uuid4().hex, file, name)
    return key


def _remove_unused(visitor: Visitor, but: Collection[str]) -> None:
    """Remove the dropped files that the page has no more use for."""
    held = [key for key in visitor.files if key.startswith(_PREFIX)]
    wanted = [key for key in held if key in but][-MOST_STORED:]
    for key in set(held) - set(wanted):
        visitor.remove_file(key)


def _store_all(visitor: Visitor, files: Sequence[Path], limit: int) -> list[str]:
    """Store the files unchanged, and return a key for each file or BART pair."""
    headers = {file.stem: file for file in files if file.suffix.lower() == ".hdr"}
    data = {file.stem for file in files if file.suffix.lower() == ".cfl"}
    halves = [file for file in files if file.suffix.lower() in (".cfl", ".hdr") and file.stem in data ^ headers.keys()]
    if halves:
        raise InputError(f"{halves[0].name!r} is half of a BART pair. Choose or drop its .cfl and .hdr together.")
    if len(files) - len(headers) > _MOST_AT_ONCE:
        raise InputError(f"Give at most {_MOST_AT_ONCE} files at a time: an image or a scan, and what goes with it.")
    keys = []
    for file in (file for file in files if file not in headers.values()):
        keys.append(key := _store(visitor, check_file(file, limit)))
        if file.suffix.lower() == ".cfl":
            header = check_file(headers[file.stem], limit)
            shutil.copyfile(header, visitor.files[key].with_name(header.name))
        _check_unpacked(visitor.files[key], limit)
    return keys


def _check_unpacked(file: Path, limit: int) -> None:
    """Refuse a file whose arrays unpack to more than `limit`, where that is below the readers' own limit."""
    if limit < MEASUREMENT_BYTES and format_of(file) != "picture":
        with open_arrays(file, limit):
            pass


def _is_saved_run(file: Path) -> bool:
    if file.suffix.lower() == ".json":
        return True
    try:
        with zipfile.ZipFile(file) as archive:
            return any(PurePosixPath(name).name == _RECORD for name in archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _opened(experiment: Experiment, source: Source, warnings: list[str], **own: Any) -> Outcome:
    opened = {"settings": experiment.flat(), "image": source.sample, "crop": source.crop}
    return {"open": opened | own, "warning": " ".join(warnings)}


def _open_run(file: Path, visitor: Visitor, policy: Policy) -> Outcome:
    if zipfile.is_zipfile(file):
        try:
            with zipfile.ZipFile(file) as archive, temporary_folder() as folder:
                return _from_zip(archive, Path(folder), file.stem, visitor, policy)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
            raise InputError(f"Cannot read {file.name!r}: it is damaged or encrypted. Download it again.") from None
    experiment, source = read_run(file)
    warnings = replay_warnings(file, own_weights=False)
    if source.files():
        warnings.append("The run's own files do not come with it. Drop them on the page, or drop the run's whole zip.")
    return _opened(experiment, source, warnings)


def _from_zip(archive: zipfile.ZipFile, folder: Path, title: str, visitor: Visitor, policy: Policy) -> Outcome:
    members = {PurePosixPath(member.filename): member for member in members_of(archive)}
    record = min((path for path in members if path.name == _RECORD), key=lambda path: len(path.parts), default=None)
    inside = {path.name: member for path, member in members.items() if record and path.parent == record.parent}

    def extracted(file: Path) -> Path:
        """Extract a file that the record names. It may name any path, but only members beside it are opened."""
        if file.parent != folder or file.name not in inside:
            raise InputError(f"The zip lacks {file.name[:60]!r}, which its run needs. Download the run again.")
        if (size := inside[file.name].file_size) > policy.upload_bytes:
            raise InputError(
                f"{file.name!r} unpacks to {size // MEGABYTE:,} MB, over this server's limit of "
                f"{policy.upload_bytes // MEGABYTE:,} MB. Repeat the run with npn-demo run --from."
            )
        with archive.open(inside[file.name]) as member, file.open("wb") as copy:
            shutil.copyfileobj(member, copy)
        return file

    experiment, source = read_run(extracted(folder / _RECORD))
    if len(source.weights) > 1 or len(source.files()) - len(source.weights) > 1:
        raise InputError("This run has more files than the page can take. Repeat it with npn-demo run --from.")
    files: dict[str, Outcome] = {}
    own: Outcome = {}
    for file in source.weights:
        open_g(extracted(file), policy)
        files["weights"] = {"id": _store(visitor, file, name := f"{title}-g.safetensors"), "name": name}
    if file := source.measurement or source.image:  # type: ignore[assignment]
        _check_unpacked(extracted(file), policy.upload_bytes)
        is_array = source.measurement and experiment.task.real_data.kind == "array"
        about = own_array(file, type(experiment.task)) if is_array else contents_of(file)
        files["measurement"] = about | {"id": _store(visitor, file, name := title + file.suffix), "name": name}
        stated = source.model_dump(
            mode="json", include={"undersample", "axis", "geometry", "trajectory"}, exclude_defaults=True
        )
        own = {"image": "measurement" if source.measurement else "upload", "scan": stated}
    return _opened(experiment, source, replay_warnings(folder / _RECORD), files=files, **own)


def receive(
    files: list[Path], situation: dict[str, Any], visitor: Visitor, policy: Policy, role: str | None = None
) -> Outcome:
    """Store uploaded files, and return a saved run to open, or the roles to offer for each file.

    `situation` has the page's `task`, and the keys of the files that it still uses, as `held`.
    `role` is that of the button that was pressed, if any.
    """
    held = situation.get("held")
    _remove_unused(visitor, but=held if isinstance(held, list) else ())
    if role == "run" or any(map(_is_saved_run, files)):
        if len(files) > 1:
            raise InputError("Drop a saved run on its own, and any other files after it.")
        return _open_run(files[0], visitor, policy)
    arrived = {key: visitor.files[key] for key in _store_all(visitor, files, policy.upload_bytes)}
    return {"offers": offers(arrived, task_named(situation.get("task", "mri")), role)}
