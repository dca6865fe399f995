"""`npn-demo restore`."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from ..core.processes import ProcessGroup, joined
from ..io.archive import existing, natural_order
from ..modalities import kind_name
from ..problems.source import task_for
from ..restore.restorer import Restorer
from ..restore.to_disk import Written, quietly, restore_to
from ..storage import SUFFIXES, suffix_of
from ..tasks import task_named
from .inputs import Inputs
from .options import Flags, files_read, note, warn
from .progress import working

_FRAMES = (".tif", ".tiff", ".png")
_NO_MEASUREMENTS = (".hdr", ".json", ".md", ".txt", ".xml", ".log", ".ini", ".db", ".pdf")
_Hidden = typer.Option(hidden=True)


@dataclass(frozen=True)
class _Inputs(Inputs):
    """The input flags of `restore`, whose FILE is the measurement."""

    image: Annotated[Path | None, _Hidden] = None
    sample: Annotated[str | None, _Hidden] = None
    measurement: Annotated[Path | None, _Hidden] = None
    undersample: Annotated[
        bool | None, typer.Option("--undersample/--whole", help="Keep only part of a full scan, to try the method.")
    ] = None


@dataclass(frozen=True)
class _Command:
    """The options that every file of one command shares."""

    flags: Flags
    inputs: Inputs
    slices: str | None
    doubt: bool
    rings: bool
    group: ProcessGroup

    def scan(self, file: Path) -> Restorer:
        experiment, source, _ = replace(self.inputs, measurement=file).resolve(self.flags)
        return Restorer(experiment, source, self.slices, self.doubt, self.rings)

    def write(self, scan: Restorer, out: Path, label: str = "") -> bool:
        """Restore one scan into `out`, and return whether every slice was restored."""
        shown = (lambda title, total: working(label + title, total)) if self.group.leads else quietly
        try:
            written = restore_to(out, scan, self.group, shown, files_read(self.flags, scan.source), note)
        except KeyboardInterrupt:
            if self.group.leads:
                note("Stopped. The same command goes on from the slices that are finished.")
            raise
        if self.group.leads:
            _report(written, out, label)
        return not written.record["failed"]


def _report(written: Written, out: Path, label: str) -> None:
    record, count = written.record, len(written.record["slices"])
    for text in record["notes"] if not label else ():
        note(text)
    if written.reused:
        note(f"{label}{written.reused} of {count} slices had been restored already.")
    size = "×".join(map(str, reversed(record["size"])))
    voxel = record["spacing_mm"] and " of " + "×".join(f"{side:.4g}" for side in reversed(record["spacing_mm"])) + " mm"
    what = f"{size}{f'×{count}' if count > 1 else ''} {'voxels' if voxel or count > 1 else 'pixels'}{voxel or ''}"
    name = out if out.name in record["files"] else f"{out.with_name(next(iter(record['files'])))} and the rest"
    print(f"Wrote {name}: {what}. Units: {record['units']}.", flush=True)
    for text in record["warnings"]:
        warn(label + text)


def restore(
    flags: Flags,
    file: Annotated[Path, typer.Argument(help="k-space, a sinogram, a photo, or a folder.", show_default=False)],
    inputs: _Inputs,
    out: Annotated[
        Path | None,
        typer.Option(help=f"A name that ends in {', '.join(SUFFIXES)}; for a folder of files, a folder."),
    ] = None,
    slices: Annotated[str | None, typer.Option(help="The first and the last, from 1, as in 3:9. Default: all.")] = None,
    doubt: Annotated[bool, typer.Option("--doubt", help="Also write a map of each pixel's likely error.")] = False,
    keep_rings: Annotated[bool, typer.Option("--keep-rings", help="Leave a CT scan's rings in.")] = False,
    ending: Annotated[
        str | None,
        typer.Option("--format", help="For a folder: nii.gz, tif and so on. Default: NIfTI, or PNG for photos."),
    ] = None,
) -> None:
    """Turn a whole scan, a photo or a folder of them into images: every slice, at full size, in the file's units."""
    if inputs.image or inputs.sample or inputs.measurement:
        raise InputError("restore takes its measurement as FILE, with no --image, --sample or --measurement.")
    if ending is not None and (ending := "." + ending.lower().lstrip(".")) not in SUFFIXES:
        raise InputError(f"--format must be one of {', '.join(suffix[1:] for suffix in SUFFIXES)}.")
    if ending and out and suffix_of(out):
        raise InputError(f"The name {out.name!r} gives the format. Leave --format out.")
    file = file if file.is_dir() else existing(file)
    with joined() as group:
        command = _Command(flags, inputs, slices, doubt, not keep_rings, group)
        if file.is_dir() and (members := _members(file, flags, out)):
            is_whole = _restore_folder(command, file, members, out or Path(f"{file.resolve().name}-restored"), ending)
        else:
            scan = command.scan(file)
            is_whole = command.write(scan, out or Path(f"{_stem(file)}-restored{ending or _usual_ending(scan)}"))
    if not is_whole and group.leads:
        raise typer.Exit(1)


def _stem(file: Path) -> str:
    return file.resolve().name if file.is_dir() else Path(file.name.removesuffix(".gz")).stem


def _usual_ending(scan: Restorer) -> str:
    assert scan.source.measurement is not None
    if scan.modality.is_scan:
        return ".nii.gz"
    own = suffix_of(scan.source.measurement)
    return own or (".png" if scan.count == 1 else ".tif")


def _members(folder: Path, flags: Flags, out: Path | None) -> list[Path]:
    """The scans or photos in a folder. There are none if it holds the projections of one scan."""
    shown = (each for each in folder.iterdir() if not each.name.startswith((".", "__")))
    entries = sorted(shown, key=lambda each: natural_order(each.name))
    files = [each for each in entries if each.is_file() and each.suffix.lower() not in _NO_MEASUREMENTS]
    frames = [each for each in files if each.suffix.lower() in _FRAMES]
    others = (each for each in files if each.suffix.lower() not in _FRAMES)
    may_be_ct = "task" not in flags or kind_name(task_named(flags["task"])) == "sinogram"
    is_one = out is not None and suffix_of(out) is not None
    if may_be_ct and 2 * len(frames) >= len(files) and not any(map(task_for, others)):
        if is_one or (frames and "task" in flags):
            return []
        if frames:
            raise InputError(
                f"{folder.name!r} may hold photos or projections. For photos add --task deblur, super-resolution or "
                "inpainting. For one CT scan, give --out a name such as scan.nii.gz."
            )
        files = [each for each in entries if each.is_dir()]
    if not files:
        raise InputError(f"{folder.name!r} holds no scan and no photo. Check the path.")
    if is_one:
        raise InputError(
            f"{folder.name!r} holds {len(files)} files, so --out must be a folder. --format sets their kind."
        )
    return files


def _restore_folder(command: _Command, folder: Path, members: list[Path], out: Path, ending: str | None) -> bool:
    """Restore each member, and return whether all succeeded. One that fails is named, and the rest go on."""
    if out.exists() and out.samefile(folder):
        raise InputError("The output folder is the input's. Give another with --out.")
    if out.is_file():
        raise InputError(f"{out.name!r} is a file. Give a folder.")
    stems, failures, is_whole = Counter(_stem(each).lower() for each in members), [], True
    for place, member in enumerate(members, 1):
        try:
            scan = command.scan(member)
            name = _stem(member) if stems[_stem(member).lower()] == 1 else member.name
            label = f"{member.name} ({place} of {len(members)}): "
            is_whole &= command.write(scan, out / f"{name}{ending or _usual_ending(scan)}", label)
        except InputError as error:
            failures.append((member, error))
    if len(failures) == len(members):
        raise failures[0][1]
    for member, failure in failures if command.group.leads else ():
        warn(f"{member.name} was not restored. {failure}")
    return is_whole and not failures
