"""Where the links of an HDF5 file lead. They are followed here, step by step, and never out of the file's folder."""

from pathlib import Path, PureWindowsPath
from typing import Any

from ...core.errors import InputError
from .base import Archive

_MOST_STEPS = 8
_MOST_FILES = 256


class Unreachable(Exception):
    """Why an entry is left out."""


def open_file(file: Path) -> Any:
    """With no lock, which network disks lack; unless this process has it open with one, which HDF5 wants matched."""
    import h5py

    try:
        return h5py.File(file, "r", locking=False)
    except OSError as error:
        if "already open for write" in str(error):
            raise InputError("another program is still writing it. Wait, or close it there.") from None
        if "locking" not in str(error):
            raise
    return h5py.File(file, "r")


class Links:
    def __init__(self, archive: Archive) -> None:
        self.archive, self.folder = archive, archive.file.resolve().parent
        self.files: dict[Path, Any] = {}
        self.full_paths = 0
        """How many links gave one. HDF5 would follow those as they stand."""

    def follow(self, group: Any, path: str, steps: int = 0) -> Any:
        """The dataset or group at `path`, from `group`."""
        import h5py

        node = group.file if path.startswith("/") else group
        for key in (key for key in path.split("/") if key not in ("", ".")):
            link = node.get(key, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None or steps > _MOST_STEPS:
                raise Unreachable("its link leads nowhere.")
            if isinstance(link, h5py.ExternalLink):
                node = self.follow(self._other(node, link.filename), link.path, steps + 1)
            else:
                node = self.follow(node, link.path, steps + 1) if isinstance(link, h5py.SoftLink) else node[key]
        return node

    def check_storage(self, dataset: Any) -> None:
        """HDF5 itself opens a virtual dataset's sources, and fills in silence for one that is missing."""
        if dataset.external:
            raise Unreachable("it lies in a file of bare numbers, which is never opened. Save it inside this one.")
        for source in dataset.virtual_sources() if dataset.is_virtual else ():
            name, before = source.file_name, self.full_paths
            part = self.follow(dataset.file if name == "." else self._other(dataset, name), source.dset_name)
            if self.full_paths > before or "%" in name:
                raise Unreachable(f"it is pieced together from {_short(name)!r}, by a full path. Give that file.")
            if getattr(part, "is_virtual", True) or part.external:
                raise Unreachable("it is pieced together from other such pieces. Save it as one dataset.")

    def _other(self, node: Any, name: str) -> Any:
        """A full path from the machine that wrote the link is also looked for by its last parts."""
        given, here = PureWindowsPath(name), Path(node.file.filename).resolve().parent
        self.full_paths += bool(given.anchor)
        tails = [given.parts[-count:] for count in (2, 1) if len(given.parts) > count] if given.anchor else []
        places = [(here / path).resolve() for path in [Path(given.as_posix()), *(Path(*tail) for tail in tails)]]
        file = next((place for place in places if place.is_relative_to(self.folder) and place.is_file()), None)
        if file is None:
            raise Unreachable(
                f"it lies in {_short(name)!r}, which is missing. Keep that file beside or below this one, and give "
                "this one by its path; or give that file itself."
            )
        if self.archive.is_sealed:
            raise InputError(f"it links to {file.name!r}, and links are not followed here. Give that file itself.")
        if file not in self.files:
            if len(self.files) >= _MOST_FILES:
                raise Unreachable(f"the file links to more than the limit of {_MOST_FILES} others.")
            try:
                self.files[file] = self.archive.closing.enter_context(open_file(file))
            except OSError:
                raise Unreachable(f"it lies in {file.name!r}, which does not open as HDF5. Copy it again.") from None
        return self.files[file]


def _short(name: str) -> str:
    path = PureWindowsPath(name)
    return (path.name if path.anchor else path.as_posix())[-80:]
