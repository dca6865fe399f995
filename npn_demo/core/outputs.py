"""The one writer of a command's results, so that no output is lost.

- The target is locked while a command works on it, and a second command for the same target is refused.
- An input of the command, or a file that is not a result of this kind, is never replaced: the command is refused.
- An unchanged result of the same request is replaced. Any other earlier result is kept beside the new one.
- A crash leaves the earlier result or the new one, and never a mixture. The folder itself is never moved.
"""

import contextlib
import filecmp
import hashlib
import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from .errors import InputError
from .files import AnyPath, Content, cannot_write, sha256, write_durably
from .limits import JSON_BYTES


@dataclass(frozen=True)
class OutputKind:
    """One kind of result, such as `OutputKind("a sweep", b"baseline_best_psnr")`."""

    title: str
    """With its article, for messages."""
    marker: bytes
    """Bytes that every such file of every release holds within its first 5 MB."""
    members: Callable[[Path], Iterable[str]] | None = None
    """For a result of several files: the names that its index file lists."""


class Output:
    """A result's place on the disk: one file, or an index file and the files that it lists.

    Making one checks that `path` may be written, so do that before the work. `with` holds the lock. Without `with`,
    `write` holds it only while it writes.

    Args:
        path: The file, or the index.
        kind: What is to be written.
        inputs: The files that the command reads.
        report: Is given a sentence when an earlier result is kept.
        wait: Seconds to wait for the lock, for a file that several commands add to in turn.

    Example:
        >>> with Output("scores.csv", OutputKind("a table of scores", b"psnr"), report=print) as output:
        ...     output.write(b"psnr\\n31.5\\n")
    """

    def __init__(
        self,
        path: AnyPath,
        kind: OutputKind,
        inputs: Iterable[AnyPath] = (),
        report: Callable[[str], object] | None = None,
        wait: float = 0,
    ) -> None:
        self.path, self.kind = Path(path), kind
        self.kept: Path | None = None
        """Where an earlier result was last kept."""
        self._inputs, self._report, self._wait = list(inputs), report, wait
        self._folder = self.path.parent
        tag = hashlib.sha256(os.fsencode(self.path.name.lower())).hexdigest()[:12]  # of fixed length, unlike the name
        self._draft, self._lock_file = self._folder / f".{tag}.part", self._folder / f".{tag}.lock"
        self._own: dict[str, str] = {}
        self._held: contextlib.ExitStack | None = None
        self.check()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._locked())
            self.check()
            self._held = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        held, self._held = self._held, None
        if held is not None:
            held.close()

    def check(self, beside: Mapping[str, Content | None] | None = None) -> None:
        """Raise `InputError` unless the result may be written, with these files beside it. None is any content."""
        if os.path.isdir(self.path):
            raise InputError(f"{self.path.name or str(self.path)!r} is a folder. Give the name of a file.")
        _check_writable(self.path)
        if self._held is None and self._draft.exists():
            return  # Another command is half-way through its files. The check is repeated under the lock.
        earlier = self._earlier()
        for name in (self.path.name, *(() if beside is None else (*beside, *earlier))):
            file = self._folder / name
            if not os.path.lexists(file) or _holds(file, (beside or {}).get(name)):
                continue
            if file.exists() and any(os.path.exists(other) and file.samefile(other) for other in self._inputs):
                raise InputError(
                    f"{name!r} is an input of this command, and would be replaced. Write to another place."
                )
            if name not in earlier:
                what = self.kind.title if file == self.path else f"part of {self.kind.title}"
                raise InputError(f"{name!r} exists and is not {what}, so it was left alone. Write to another place.")

    def adopt(self) -> None:
        """Count what is there now as this request's own, as when a training resumes. If unchanged, it is replaced."""
        self._own = self._hashes(self._folder, self._earlier())

    def write(self, data: Content, beside: Mapping[str, Content] | None = None) -> None:
        """Write the result whole, or change nothing. A later call replaces what this call wrote, if it is unchanged.

        Args:
            data: The content of `path`.
            beside: For an index, the files that it lists, by name. They are written first.
        """
        if self._held is None:
            with self:
                return self.write(data, beside)
        files = {**(beside or {}), self.path.name: data}
        try:
            (self._draft / "new").mkdir(parents=True)
            for name, content in files.items():
                write_durably(self._draft / "new" / name, content)
            self.check(beside or {})
            new, old = self._hashes(self._draft / "new", files), self._hashes(self._folder, self._earlier())
            keeps = old not in ({}, new, self._own) and any((self._folder / name).stat().st_size for name in old)
            if self.kind.members is None:
                self._replace_file(keeps)
            else:
                self._replace_set([*files], [*old], keeps)
            self._own = new
        except OSError as error:
            raise cannot_write(self.path, error) from None
        finally:
            self._clear_draft()

    def _earlier(self) -> list[str]:
        """The names of the earlier result's files that are there, the index first."""
        if not self.path.is_file() or not os.access(self.path, os.R_OK):
            return []
        with self.path.open("rb") as file:
            if (start := file.read(JSON_BYTES)) and self.kind.marker not in start:
                return []
        names = [self.path.name, *(self.kind.members(self.path) if self.kind.members else ())]
        return [
            name for name in dict.fromkeys(names) if name == Path(name).name and os.path.isfile(self._folder / name)
        ]

    @staticmethod
    def _hashes(folder: Path, names: Iterable[str]) -> dict[str, str]:
        return {name: sha256(folder / name) for name in names}

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold the lock, and clear up after a command that crashed. Folders made only for the lock are removed."""
        made = [*itertools.takewhile(lambda folder: not folder.exists(), self.path.absolute().parents)]
        lock = FileLock(self._lock_file, self._wait, thread_local=False)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another command is writing {self.path.name!r}. Wait until it ends, or write to another place."
            ) from None
        except OSError as error:
            raise cannot_write(self.path, error) from None
        try:
            self._clear_draft()
            yield
        finally:
            with contextlib.suppress(OSError):
                self._lock_file.unlink()  # while it is held: filelock does not accept a file that has been unlinked
            lock.release()
            with contextlib.suppress(OSError):
                for folder in made:
                    folder.rmdir()

    def _replace_file(self, keeps: bool) -> None:
        """Put the new file in place. The earlier one is copied, not moved, so that `path` is never absent."""
        if keeps:
            write_durably(copy := self._draft / "copy", lambda file: shutil.copyfile(self.path, file))
            self._keep(copy, self.path.suffix)
        (self._draft / "new" / self.path.name).replace(self.path)

    def _replace_set(self, coming: list[str], going: list[str], keeps: bool) -> None:
        """Put the new files in place. The old index goes first and the new comes last, so each lists only its own."""
        (aside := self._draft / ("keep" if keeps else "drop")).mkdir()
        for name in going:
            (self._folder / name).replace(aside / name)
        coming = [name for name in coming if not os.path.lexists(self._folder / name)]  # `check` found others equal
        write_durably(self._draft / "list", "\0".join(coming).encode(errors="surrogateescape"))
        (self._draft / "list").replace(self._draft / "coming")
        for name in coming:
            (self._draft / "new" / name).replace(self._folder / name)

    def _clear_draft(self) -> None:
        """Finish a write whose index has arrived, and undo any other. It may be cut short and repeated."""
        draft, new = self._draft, self._draft / "new"
        if (new / self.path.name).exists():
            if (coming := draft / "coming").exists():
                for name in coming.read_bytes().decode(errors="surrogateescape").split("\0"):
                    arrived = self._folder / Path(name).name
                    if arrived.is_file() and not (new / arrived.name).exists():
                        arrived.replace(new / arrived.name)
                coming.unlink()
            aside = [*draft.glob("keep/*"), *draft.glob("drop/*")]
            for file in sorted(aside, key=lambda file: file.name == self.path.name):
                file.replace(self._folder / file.name)
        elif any(draft.glob("keep/*")):
            self._keep(draft / "keep", "")
        shutil.rmtree(draft, ignore_errors=True)

    def _keep(self, earlier: Path, suffix: str) -> None:
        """Move a file or folder to the first free name like `g.earlier-1.safetensors`, unless it is kept already."""
        for number in itertools.count(1):
            self.kept = self.path.with_name(f"{self.path.stem}.earlier-{number}{suffix}")
            if not os.path.lexists(self.kept):
                earlier.rename(self.kept)
                break
            if earlier.is_file() and self.kept.is_file() and filecmp.cmp(earlier, self.kept, shallow=False):
                break
        if self._report is not None:
            self._report(f"The earlier result is kept in {self.kept}.")


def _holds(file: Path, data: Content | None) -> bool:
    return isinstance(data, bytes) and file.is_file() and file.stat().st_size == len(data) and file.read_bytes() == data


def _check_writable(file: Path) -> None:
    nearest = next(folder for folder in file.absolute().parents if os.path.exists(folder))
    if not nearest.is_dir():
        raise InputError(f"Cannot write {file.name!r}: {nearest.name!r} is a file, not a folder. Choose another place.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {file.name!r}: the folder is read-only. Choose another place.")
