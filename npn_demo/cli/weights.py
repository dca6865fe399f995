"""`npn-demo weights`: list, pull, push and index sets of weights."""

from pathlib import Path
from typing import Annotated

import typer

from ..checkpoints import CHECKPOINT_FILE, manifest, sharing
from ..checkpoints.hub import Repository
from ..core import InputError, Output
from ..core.limits import MEGABYTE
from ..research.image_sets import find_split
from ..training import from_files, write_statistics
from .console import print_table

weights = typer.Typer(help="List, fetch and share weights.")
Repo = Annotated[str, typer.Argument(help="A repository on the Hugging Face Hub, as owner/name.")]
Revision = Annotated[str, typer.Option(help="A branch, tag or commit.")]


@weights.command("list")
def list_(repo: Annotated[str | None, typer.Argument(help="owner/name")] = None, revision: Revision = "main") -> None:
    """The packaged weights, or those of a repository."""
    entries = sharing.listing(Repository(repo, revision)) if repo else sharing.packaged_entries()
    rows = [
        (name, entry.get("role"), entry.get("family"), f"{entry.get('bytes', 0) / MEGABYTE:.1f}", entry["sha256"][:12])
        for name, entry in entries.items()
    ]
    print_table(("file", "role", "family", "MB", "SHA-256"), rows)


@weights.command()
def pull(
    repo: Repo, revision: Revision = "main", out: Annotated[Path | None, typer.Option(help="Also copy here.")] = None
) -> None:
    """Download a repository's weights into the cache, and check them against its manifest."""
    files = sharing.pull(Repository(repo, revision))
    if out is None:
        print(*files.values(), sep="\n")
        return
    kinds = {manifest.STATISTICS: manifest.STATISTICS_FILE}
    copies = [Output(out / name, kinds.get(name, CHECKPOINT_FILE), report=print) for name in files]
    for copy, cached in zip(copies, files.values(), strict=True):
        copy.write(cached.read_bytes())
        print(copy.path)


@weights.command()
def push(
    repo: Repo,
    files: Annotated[list[Path] | None, typer.Argument(help="Checkpoints. Default: the packaged set.")] = None,
    private: Annotated[
        bool, typer.Option("--private", help="Create the repository as private, and refuse a public one.")
    ] = False,
    revision: Annotated[str, typer.Option(help="The branch, which is created if need be.")] = "main",
) -> None:
    """Upload checkpoints and add them to the repository's manifest and model card."""
    print(sharing.push(repo, files or [], private, revision))


@weights.command()
def index(folder: Path) -> None:
    """Write manifest.json and the model card for a folder of weights."""
    sharing.write_index(folder)


@weights.command()
def statistics(root: Path, out: Path = Path(manifest.STATISTICS)) -> None:
    """Measure the training images under ROOT for the principal design."""
    mri, photos, thumbnails = (find_split(root, family, "train") for family in ("mri", "photos", "single-pixel"))
    if mri is None or photos is None or thumbnails is None:
        raise InputError(f"{root.name!r} must hold the folders mri, photos and cifar10.")
    with Output(out, manifest.STATISTICS_FILE, report=print) as output:
        small = from_files([thumbnails, photos], "single-pixel")
        write_statistics(from_files([mri], "mri"), from_files([photos], "photos"), small, output)
