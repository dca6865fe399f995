"""The files that a Hugging Face Space needs."""

import shutil
import tempfile
from pathlib import Path

from .errors import InputError
from .files import packaged
from .weights import hub

_BESIDE_THE_PACKAGE = ("app.py", "requirements.txt", "README.md", "LICENSE", "weights", "assets", "docs")


def write_space(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder.name!r} exists and is not an empty folder. Choose a new one.")
    sources = [Path(__file__).parent, *map(packaged, _BESIDE_THE_PACKAGE)]
    if any(folder.resolve().is_relative_to(source.resolve()) for source in sources):
        raise InputError("That folder lies inside what would be copied. Choose another place.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            if source.is_dir():
                shutil.copytree(
                    source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__", "bundled", ".*")
                )
            else:
                shutil.copyfile(source, folder / source.name)
    except OSError as error:
        raise InputError(f"Cannot write to {folder.name!r}: {error.strerror}.") from None


def deploy(repo: str, private: bool = False) -> str:
    """Create or update the Space, and return its address."""
    hub.check_repo(repo)
    with tempfile.TemporaryDirectory() as folder:
        write_space(Path(folder))
        return hub.upload(repo, Path(folder), space=True, private=private)
