"""`npn-demo restore`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from ..core.processes import ProcessGroup, joined
from ..io.archive import existing, files_in
from ..modalities import kind_name
from ..restore.folders import Member, holds_projections, members_of, output_stems, stem_of
from ..restore.restorer import Restorer
from ..restore.selection import plural
from ..restore.to_disk import Written, quietly, restore_to
from ..storage import SUFFIXES, suffix_of
from ..tasks import task_named
from .console import note, warn, working
from .options import Flags, Inputs, files_read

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

    def scan(self, file: Path, series: str | None = None) -> Restorer:
        inputs = replace(self.inputs, measurement=file, array=self.inputs.array or series)
        experiment, source, _ = inputs.resolve(self.flags)
        return Restorer(experiment, source, self.slices, self.doubt, self.rings)

    def write(self, scans: dict[Path, Restorer], label: str = "") -> dict[Path, Written | InputError]:
        """Restore each scan into its file, or give the reason why it was not."""
        shown = (lambda title, total: working(label + title, total)) if self.group.leads else quietly
        inputs = [file for scan in scans.values() for file in files_read(self.flags, scan.source)]
        try:
            return restore_to(scans, self.group, shown, inputs, note)
        except InputError as error:
            return dict.fromkeys(scans, error)
        except KeyboardInterrupt:
            if self.group.leads:
                note("Stopped. The same command goes on from the images that are finished.")
            raise


def _report(written: Written, out: Path, scan: Restorer, label: str = "") -> None:
    record, (*further, (_, slices)) = written.record, scan.numbers.axes.items()
    for text in record["notes"] if not label else ():
        note(text)
    if written.reused:
        kind = "images" if further else "slices"
        note(f"{label}{written.reused} of {len(scan.numbers)} {kind} had been restored already.")
    size = "×".join(map(str, [*reversed(record["size"]), *([len(slices)] if len(slices) > 1 else [])]))
    voxel = record["spacing_mm"] and " of " + "×".join(f"{side:.4g}" for side in reversed(record["spacing_mm"])) + " mm"
    what = f"{size} {'voxels' if voxel or len(slices) > 1 else 'pixels'}{voxel or ''}"
    what += "".join(f", {len(numbers)} {plural(axis)}" for axis, numbers in reversed(further))
    name = out if out.name in record["files"] else f"{out.with_name(next(iter(record['files'])))} and the rest"
    print(f"Wrote {name}: {what}. Units: {record['units']}.", flush=True)
    for text in record["warnings"]:
        warn(label + text)


def restore(
    flags: Flags,
    file: Annotated[
        Path, typer.Argument(help="k-space, a sinogram, a photo, a volume, or a folder.", show_default=False)
    ],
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
    """Turn a whole scan, a photo or a folder of them into images: every slice, echo and frame, in the file's units."""
    if inputs.image or inputs.sample or inputs.measurement:
        raise InputError("restore takes its measurement as FILE, with no --image, --sample or --measurement.")
    if ending is not None and (ending := "." + ending.lower().lstrip(".")) not in SUFFIXES:
        raise InputError(f"--format must be one of {', '.join(suffix[1:] for suffix in SUFFIXES)}.")
    if ending and out and suffix_of(out):
        raise InputError(f"The name {out.name!r} gives the format. Leave --format out.")
    file = file if file.is_dir() else existing(file)
    with joined() as group:
        command = _Command(flags, inputs, slices, doubt, not keep_rings, group)
        members = _members(file, flags, out) if file.is_dir() else []
        is_one_series = len(members) == 1 and members[0].series is not None
        if members and not (out and suffix_of(out)) and not (is_one_series and out is None):
            is_whole = _restore_folder(command, members, out or _usual_folder(file), ending)
        else:
            scan = command.scan(members[0].path, members[0].series) if members else command.scan(file)
            out = out or Path(f"{stem_of(file)}-restored{ending or _usual_ending(scan)}")
            if isinstance(written := command.write({out: scan})[out], InputError):
                raise written
            if group.leads:
                _report(written, out, scan)
            is_whole = not written.record["failed"]
    if not is_whole and group.leads:
        raise typer.Exit(1)


def _usual_folder(folder: Path) -> Path:
    return Path(f"{stem_of(folder)}-restored")


def _usual_ending(scan: Restorer) -> str:
    """The input's own format, or else one that holds all of its values and its geometry."""
    assert scan.source.measurement is not None
    first, own = scan.first, suffix_of(scan.source.measurement)
    if scan.modality.is_scan or (first.placement and not own and not first.white):
        return ".nii.gz"
    return own or (".png" if scan.count == 1 and first.white and not first.placement else ".tif")


def _members(folder: Path, flags: Flags, out: Path | None) -> list[Member]:
    """The scans or photos in a folder and below it. There are none if it holds the projections of one scan."""
    if out is not None and out.exists() and out.samefile(folder):
        raise InputError("The output folder is the input's. Give another with --out.")
    may_be_ct = "task" not in flags or kind_name(task_named(flags["task"])) == "sinogram"
    is_one = out is not None and suffix_of(out) is not None
    own = [each for each in folder.iterdir() if each.is_file() and not each.name.startswith(".")]
    if may_be_ct and (holds_projections(own) or (is_one and holds_projections(files_in(folder)))):
        if is_one or "task" in flags:
            return []
        raise InputError(
            f"{folder.name!r} may hold photos or projections. For photos add --task deblur, super-resolution or "
            "inpainting. For one CT scan, give --out a name such as scan.nii.gz."
        )
    members = members_of(folder, may_be_ct, out or _usual_folder(folder))
    if is_one and len(members) > 1:
        raise InputError(
            f"{folder.name!r} holds {len(members)} scans, so --out must be a folder. --format sets their kind."
        )
    return members


def _restore_folder(command: _Command, members: list[Member], out: Path, ending: str | None) -> bool:
    """Restore each member, and return whether all succeeded. One that fails is named, and the rest go on."""
    if out.is_file():
        raise InputError(f"{out.name!r} is a file. Give a folder.")
    failures: dict[Path, InputError] = {}
    waiting: dict[Path, Restorer] = {}
    names: dict[Path, Path] = {}
    partly = []

    def write_those_waiting(place: int) -> None:
        label = f"{names[next(reversed(waiting))]} ({place} of {len(members)}): " if waiting else ""
        for file, written in command.write(waiting, label).items() if waiting else ():
            if isinstance(written, InputError):
                failures[names[file]] = written
                continue
            partly.extend(written.record["failed"])
            if command.group.leads:
                _report(written, file, waiting[file], f"{names[file]}: ")
        waiting.clear()

    for place, (member, stem) in enumerate(zip(members, output_stems(members), strict=True)):
        try:
            scan = command.scan(member.path, member.series)
            if (file := out / f"{stem}{ending or _usual_ending(scan)}") in names:
                raise InputError(f"Its output would have the name of {names[file].name!r}'s. Rename one of them.")
        except InputError as error:
            failures[member.name] = error
            continue
        # Small files wait until they fill a batch.
        scans = [*waiting.values(), scan]
        if sum(len(each.numbers) for each in scans) > min(each.batch_size for each in scans):
            write_those_waiting(place)
        waiting[file], names[file] = scan, member.name
    write_those_waiting(len(members))
    if len(failures) == len(members):
        raise next(iter(failures.values()))
    for name, failure in failures.items() if command.group.leads else ():
        warn(f"{name} was not restored. {failure}")
    return not failures and not partly
