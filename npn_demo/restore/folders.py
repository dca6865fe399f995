"""The scans and photos in a folder and its subfolders, and the names of their outputs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError
from ..io.archive import FRAME_SUFFIXES, dicom_files, files_in, natural_order
from ..problems.source import task_for

_NO_MEASUREMENTS = (".hdr", ".json", ".md", ".txt", ".xml", ".log", ".ini", ".db", ".pdf")


class Member(NamedTuple):
    """One scan or photo: a file, a folder of projections, or a folder with a DICOM series."""

    path: Path
    name: Path
    """Its place in the folder that was given. A series has its folder's name, or if not alone, its first file's."""
    stem: str
    """The name without its ending."""
    series: str | None = None
    """For a DICOM series, the name of one of its files."""


def stem_of(file: Path) -> str:
    """The name without its ending. A DICOM file's may be numbers with dots between them."""
    if file.is_dir():
        return file.resolve().name
    return file.name if file.suffix[1:].isdigit() else Path(file.name.removesuffix(".gz")).stem


def output_stems(members: Sequence[Member]) -> list[Path]:
    """Each member's place in the output folder, less the ending. Those that would share one keep their own endings."""
    stems = [each.name.with_name(each.stem) for each in members]
    counts = Counter(str(stem).lower() for stem in stems)
    return [stem if counts[str(stem).lower()] == 1 else each.name for stem, each in zip(stems, members, strict=True)]


def holds_projections(files: Sequence[Path]) -> bool:
    """Whether these files could be one CT scan: mostly frames, and none that is clearly a scan of its own."""
    files = [file for file in files if _may_be_measurement(file)]
    others = [file for file in files if file.suffix.lower() not in FRAME_SUFFIXES]
    return bool(files) and 2 * len(others) <= len(files) and not any(map(task_for, others))


def members_of(folder: Path, may_be_ct: bool, out: Path | None) -> list[Member]:
    """All that is to be restored in `folder` and below it, less what is in `out`."""
    seen = {out.resolve()} if out else set()

    def walk(here: Path, name: Path) -> Iterator[Member]:
        seen.add(here.resolve())
        shown = (each for each in here.iterdir() if not each.name.startswith((".", "__")))
        entries = sorted(shown, key=lambda each: natural_order(each.name))
        series = _series_in(here)
        in_series = {file for files in series for file in files}
        alone = [each for each in entries if each.is_file() and _may_be_measurement(each) and each not in in_series]
        for files in series:
            if len(series) == 1 and not alone:
                yield Member(
                    here, name if name.name else Path(stem_of(here)), name.name or stem_of(here), files[0].name
                )
            else:
                yield Member(here, name / files[0].name, stem_of(files[0]), files[0].name)
        yield from (Member(file, name / file.name, stem_of(file)) for file in alone)
        for inner in (each for each in entries if each.is_dir() and each.resolve() not in seen):
            if may_be_ct and holds_projections(files_in(inner)):
                yield Member(inner, name / inner.name, inner.name)
            else:
                yield from walk(inner, name / inner.name)

    try:
        members = [*walk(folder, Path())]
    except OSError:
        raise InputError(f"A part of {folder.name!r} cannot be read. Check its permissions.") from None
    if not members:
        raise InputError(f"{folder.name!r} holds no scan and no photo. Check the path.")
    return members


def _series_in(folder: Path) -> list[list[Path]]:
    """The files of each DICOM series of more than one file."""
    if len(dicom_files(folder)) < 2:
        return []
    from ..io.archive.dicom import series_in  # pydicom is slow to load

    return [files for files in series_in(folder) if len(files) > 1]


def _may_be_measurement(file: Path) -> bool:
    return file.suffix.lower() not in _NO_MEASUREMENTS and file.name.upper() != "DICOMDIR"
