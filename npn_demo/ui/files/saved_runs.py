"""A saved run, opened on the page: a `run.json` alone, or the page's own zip with the run's input inside."""

import tempfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ...core.errors import InputError
from ...core.limits import MEGABYTE
from ...io.folders import members_of
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...storage.run_files import read_run, replay_warnings
from ..serving.hosting import Policy
from ..serving.visitors import Visitor
from ..tabs.own_g import open_g
from .describing import Outcome, contents_of, own_array
from .holding import check_unpacked, hold

_RECORD = "run.json"


def is_saved_run(file: Path) -> bool:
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


def open_run(file: Path, visitor: Visitor, policy: Policy) -> Outcome:
    if zipfile.is_zipfile(file):
        try:
            with zipfile.ZipFile(file) as archive, tempfile.TemporaryDirectory() as folder:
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
        """A record may name any path. Only what lies beside it in the zip is ever opened."""
        if file.parent != folder or file.name not in inside:
            raise InputError(f"The zip lacks {file.name[:60]!r}, which its run needs. Download the run again.")
        if (size := inside[file.name].file_size) > policy.upload_bytes:
            raise InputError(
                f"{file.name!r} unpacks to {size // MEGABYTE:,} MB, over this server's limit of "
                f"{policy.upload_bytes // MEGABYTE:,} MB. Repeat the run with npn-demo run --from."
            )
        with archive.open(inside[file.name]) as member, file.open("wb") as copy:
            while block := member.read(MEGABYTE):
                copy.write(block)
        return file

    experiment, source = read_run(extracted(folder / _RECORD))
    if len(source.weights) > 1 or len(source.files()) - len(source.weights) > 1:
        raise InputError("This run has more files than the page can take. Repeat it with npn-demo run --from.")
    files: dict[str, Outcome] = {}
    own: Outcome = {}
    for file in source.weights:
        open_g(extracted(file), policy)
        files["weights"] = {"id": hold(visitor, file, name := f"{title}-g.safetensors"), "name": name}
    if file := source.measurement or source.image:  # type: ignore[assignment]
        check_unpacked(extracted(file), policy.upload_bytes)
        is_array = source.measurement and experiment.task.real_data.kind == "array"
        about = own_array(file, type(experiment.task)) if is_array else contents_of(file)
        files["measurement"] = about | {"id": hold(visitor, file, name := title + file.suffix), "name": name}
        stated = source.model_dump(mode="json", include={"undersample", "axis", "geometry"}, exclude_defaults=True)
        own = {"image": "measurement" if source.measurement else "upload", "scan": stated}
    return _opened(experiment, source, replay_warnings(folder / _RECORD), files=files, **own)
