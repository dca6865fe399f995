"""`npn-demo weights`."""

from pathlib import Path
from typing import Annotated

import typer
from safetensors import SafetensorError, safe_open

from ..checkpoints import manifest, sharing
from ..checkpoints.checkpoint import is_checkpoint
from ..core.errors import InputError
from ..core.files import packaged, sha256, write_atomically
from ..core.limits import MEGABYTE
from ..core.outputs import check_output, keep_earlier
from ..studies.data import find_split
from ..training.datasets import from_files
from ..training.statistics import write_statistics
from .options import print_table

weights = typer.Typer(help="List, fetch and share weights.")
Repo = Annotated[str, typer.Argument(help="A repository on the Hugging Face Hub, as owner/name.")]
Revision = Annotated[str, typer.Option(help="A branch, tag or commit.")]


@weights.command("list")
def list_(repo: Annotated[str | None, typer.Argument(help="owner/name")] = None, revision: Revision = "main") -> None:
    """The packaged weights, or those of a repository."""
    entries = sharing.listing(repo, revision) if repo else manifest.read(packaged("weights") / manifest.NAME)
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
    files = sharing.pull(repo, revision)
    copies = {check_output(out / name, "weights", _is_weights): path for name, path in files.items()} if out else {}
    for copy, path in copies.items():
        if copy.exists() and sha256(copy) != sha256(path):
            print(f"The earlier {copy.name} is now {keep_earlier(copy)}")
        write_atomically(copy, path.read_bytes())
    print(*(copies or files.values()), sep="\n")


def _is_weights(file: Path) -> bool:
    return is_checkpoint(file) or (file.name == manifest.STATISTICS and _is_statistics(file))


def _is_statistics(file: Path) -> bool:
    try:
        with safe_open(file, "np") as opened:
            return (opened.metadata() or {}).keys() == {"format_version"}
    except SafetensorError:
        return False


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
    check_output(out, "a file of statistics", _is_statistics)
    mri, photos, thumbnails = (find_split(root, family, "train") for family in ("mri", "photos", "single-pixel"))
    if mri is None or photos is None or thumbnails is None:
        raise InputError(f"{root.name!r} must hold the folders mri, photos and cifar10.")
    pools = from_files([mri], "mri"), from_files([photos], "photos"), from_files([thumbnails, photos], "single-pixel")
    write_statistics(*pools, out)
