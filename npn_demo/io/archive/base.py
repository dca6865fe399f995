"""What a file of arrays looks like once it is open, whatever its format."""

import gzip
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, own_frames
from ...core.limits import FILE_BYTES, MEASUREMENT_BYTES, MEGABYTE, PIXELS

Index = tuple[int | slice, ...]
"""One entry for each axis. Numbers are not negative, and slices run forwards."""

NUMERIC = "biufc"
MOST_ENTRIES, MOST_TEXT = 5000, 1_000_000
"""Limits on a file's arrays and on one text's bytes, chosen by hand so that no file takes long to list."""
UNPACKED_BYTES = 10 * FILE_BYTES
"""Bounds what a compressed image may unpack to. Chosen by hand."""
DAMAGED = "it is damaged or cut short. Save or copy it again."
PICKLED = "it holds pickled Python objects, which are never opened. Save an array of numbers."
_UNREADABLE = "it could not be decoded ({}). It may be damaged, or saved in an unsupported way. Save it another way."
_LISTED = 12
_SIGNS_OF_DAMAGE = re.compile(
    r"truncat|corrupt|checksum|broken|mmap length|failed to read|could not read|failed finding central|"
    r"expected \d+ bytes|\beof\b|incomplete"
)


class Question(InputError):
    """A file is sound, but cannot be read until the user says more about it."""


def natural_order(name: str) -> list[str]:
    """A key by which frame 9 comes before frame 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def version_of(file: Path) -> tuple[Path, int, int]:
    """A key for caches that changes when the file does."""
    return file.resolve(), (about := file.stat()).st_mtime_ns, about.st_size


def check_count(count: int) -> None:
    """Refuse a file with too many entries."""
    if count > MOST_ENTRIES:
        raise InputError(f"it holds more than the limit of {MOST_ENTRIES:,} entries. Save only those that you need.")


def _check_size(unpacked: int, limit: int) -> None:
    if unpacked > limit:
        raise InputError(
            f"it unpacks to {unpacked / MEGABYTE:,.0f} MB, over the limit of {limit // MEGABYTE:,} MB. "
            "Save only the part that you need."
        )


@contextmanager
def reading(file: Path) -> Iterator[None]:
    """Turn any error of a decoder into an `InputError` that gives the file's name, and never its folder.

    The decoder's own error stays as its `__cause__`.
    """
    try:
        yield
    except Question:
        raise
    except Exception as error:
        text, original = _in_words(error), error.__cause__ if isinstance(error, InputError) else error
        raise InputError(text if text.startswith("Cannot read") else f"Cannot read {file.name!r}: {text}") from original


def _in_words(error: Exception) -> str:
    """Why a file could not be read. It is called damaged only if its decoder says so."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is too little free memory. Save only the part that you need."
    if isinstance(error, PermissionError | BlockingIOError):
        return "it is locked, or not yours to read. Close it in other programs, and check its permissions."
    if isinstance(error, EOFError | zipfile.BadZipFile | gzip.BadGzipFile | zlib.error | struct.error):
        return DAMAGED
    if _SIGNS_OF_DAMAGE.search(str(error).lower()) and not isinstance(error, NameError | AttributeError):
        return DAMAGED
    # The error's own text may hold a path. Its place is enough for whoever is writing a reader.
    frame = own_frames(error, with_package=True)[-1]
    return _UNREADABLE.format(f"{type(error).__name__} at line {frame.lineno} of {Path(frame.filename).name}")


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that is still in its file. Index it with numbers, slices and `...` to read that part."""

    shape: tuple[int, ...]
    dtype: np.dtype
    file: Path
    fetch: Callable[[Index], Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        given = list(index) if isinstance(index, tuple) else [index]
        rest = next((place for place, part in enumerate(given) if part is ...), len(given))
        given[rest : rest + 1] = [slice(None)] * (self.ndim - sum(part is not ... for part in given))
        spans = [range(side)[part] for part, side in zip(given, self.shape, strict=True)]
        forwards = [span if isinstance(span, int) or span.step > 0 else span[::-1] for span in spans]
        whole = tuple(span if isinstance(span, int) else slice(span.start, span.stop, span.step) for span in forwards)
        with reading(self.file):
            count = math.prod(len(span) for span in spans if isinstance(span, range))
            _check_size(count * self.dtype.itemsize, MEASUREMENT_BYTES)
            values = np.array(self.fetch(whole), self.dtype)
        steps = [span.step for span in spans if isinstance(span, range)]
        return np.asarray(np.flip(values, tuple(axis for axis, step in enumerate(steps) if step < 0)))


@dataclass
class Archive:
    """An open file's arrays and texts, by name. Nested names are joined by "/", and an attribute is "owner@name"."""

    file: Path
    limit: int
    closing: ExitStack
    format: str = ""
    """Its format's name in `FORMATS`, or "text"."""
    start: bytes = b""
    """The file's first bytes."""
    most_pixels: int = PIXELS
    arrays: dict[str, Stored] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    """HDF5 datasets of records, such as ISMRMRD's acquisitions. Read them inside `reading(file)`."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The entries that cannot be opened, each with the reason."""
    _bytes: int = 0

    @property
    def is_untrusted(self) -> bool:
        return self.limit < MEASUREMENT_BYTES

    def check_size(self, unpacked: int) -> None:
        """Refuse to read this many bytes at once, if they are over the limit."""
        _check_size(unpacked, self.limit)

    def check_whole(self, unpacked: int) -> None:
        """Check the size of an array that can be read in parts. Only a file that is not trusted has a limit on that."""
        if self.is_untrusted:
            self.check_size(unpacked)

    def add(self, name: str, shape: Sequence[int], dtype: Any, fetch: Callable[[Index], Any]) -> None:
        """Enter an array that stays in the file. `fetch(index)` reads a part of it."""
        stored = Stored(tuple(map(int, shape)), np.dtype(dtype).newbyteorder("="), self.file, fetch)
        self._bytes += stored.size * stored.dtype.itemsize
        self.check_whole(self._bytes)
        check_count(len(self.arrays) + 1)
        if stored.size > 0:
            self.arrays[name] = stored

    def add_planes(self, name: str, planes: list, shape: Sequence[int], dtype: Any, fetch: Callable) -> None:
        """Enter a stack of planes of one `shape`. `fetch(plane, index)` reads a part of one of the `planes`."""

        def stacked(index: Index) -> np.ndarray:
            if isinstance(index[0], int):
                return fetch(planes[index[0]], index[1:])
            return np.stack([fetch(plane, index[1:]) for plane in planes[index[0]]])

        self.add(name, (len(planes), *shape), dtype, stacked)

    def hold(self, name: str, value: Any) -> None:
        """Enter a value that is in memory or mapped: an array, a number, a text, or dicts and lists of these."""
        if isinstance(value, bytes | str):
            self.texts[name] = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        elif isinstance(value, dict):
            for key, item in value.items():
                self.hold(f"{name}/{key}".lstrip("/"), item)
        elif isinstance(value, list | tuple) and not all(isinstance(item, int | float | complex) for item in value):
            self.hold(name, dict(enumerate(value)))
        elif (array := np.asarray(value)).dtype.kind in NUMERIC:
            self.add(name or "data", array.shape, array.dtype, array.__getitem__)
        elif array.size == 1 and isinstance(text := array.item(), bytes | str):
            self.hold(name, text)

    def find(self, *names: str) -> str | None:
        """The array with the first of these names, in any case, at any depth, with or without underscores."""
        return next((found for name in names for found in self.named(name)), None)

    def named(self, name: str) -> list[str]:
        """Every array that `find` would take for this name, the best first."""
        found = [known for known in self.arrays if _is_called(known, name)]
        return sorted(found, key=lambda known: (known != name, known.count("/")))

    def aliases(self, name: str) -> list[str]:
        """All the names of one array. It has several if links lead to it."""
        return [known for known, stored in self.arrays.items() if stored is self.arrays[name]]

    def number(self, *names: str) -> float | None:
        """The value of the first of these names, if it is a single number."""
        name = self.find(*names)
        return float(self.arrays[name][...].real.item()) if name and self.arrays[name].size == 1 else None

    def pick(
        self,
        what: str,
        name: str | None = None,
        preferred: Sequence[str] = (),
        fits: Callable[[Stored], bool] = lambda stored: stored.size > 1,
    ) -> str:
        """The array that the user named; else the first preferred one that fits; else the only one that fits."""
        start = f"Cannot read {self.file.name!r}:"
        if name is not None:
            if found := self.find(name.replace(".", "/")) or self.find(name):
                return found
            raise InputError(f"{start} it has no array {name[:60]!r}. {self.listing()}")
        fitting = [known for known, stored in self.arrays.items() if "@" not in known and fits(stored)]
        for wanted in preferred:
            if named := [known for known in fitting if _is_called(known, wanted)]:
                fitting = named
                break
            if lost := next((known for known in self.left_out if _is_called(known, wanted)), None):
                raise InputError(f"{start} the {what} is not in it. Left out {lost[:60]!r}: {self.left_out[lost]}")
        if len({self.arrays[known] for known in fitting}) == 1:
            return fitting[0]
        if fitting:
            raise Question(f"{start} several arrays could be the {what}, so name one (--array). {self.listing()}")
        raise InputError(f"{start} no array in it can be the {what}. {self.listing()}")

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that a user might choose among, the largest first."""
        names = [name for name, stored in self.arrays.items() if "@" not in name and stored.size > 1]
        names = list({self.arrays[name]: name for name in names[::-1]}.values())[::-1]
        return {name: self.arrays[name].shape for name in sorted(names, key=lambda name: -self.arrays[name].size)}

    def listing(self) -> str:
        """Sentences that say what the file holds, for an error message."""
        entries = [
            f"{name[:60]!r} ({'×'.join(map(str, shape))} {self.arrays[name].dtype})"
            for name, shape in self.shapes().items()
        ]
        more = f" and {len(entries) - _LISTED} more" if len(entries) > _LISTED else ""
        held = f"It holds {', '.join(entries[:_LISTED])}{more}." if entries else "It holds no array of numbers."
        return " ".join([held, *(f"Left out {name[:60]!r}: {why}" for name, why in list(self.left_out.items())[:2])])


def _is_called(known: str, name: str) -> bool:
    return ("/" + _plain(known)).endswith("/" + _plain(name))


def _plain(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "").strip("/")
