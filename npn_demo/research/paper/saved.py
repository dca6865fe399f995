"""A study's folder. `results.json` holds the rows, and the hash of each file that was made from them."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ...core.files import read_text, sha256, write_atomically
from ...core.outputs import check_output, json_in, keep_earlier

FORMAT_VERSION = 1


def _is_results(file: Path) -> bool:
    saved = json_in(file)
    return saved.get("format_version") == FORMAT_VERSION and isinstance(saved.get("rows"), dict)


class Results:
    """It is read anew for each change, so that two processes can fill in different rows."""

    def __init__(self, folder: Path) -> None:
        self._file = check_output(folder / "results.json", "a study's results", _is_results)
        check_output(folder / "results.md", "a study's tables", lambda file: "\n| | images | " in read_text(file))
        self._has_kept = False

    def rows(self) -> dict[str, Any]:
        return json_in(self._file).get("rows", {})

    def add(self, key: str, record: dict[str, Any], without: Collection[str] = ()) -> Path | None:
        """Before any figure is first dropped or replaced, the results are copied. Returns that copy."""
        rows, kept = self.rows(), None
        if (key in rows or without) and not self._has_kept:
            kept, self._has_kept = keep_earlier(self._file), True
            if (tables := self._file.with_suffix(".md")).exists():
                keep_earlier(tables)
                tables.unlink()  # or it would stand beside rows that it does not show
        self._write(rows={name: row for name, row in rows.items() if name not in without} | {key: record})
        return kept

    def publish(self, name: str, data: bytes) -> None:
        """Write a file that is made from the rows. One that the user has changed since is kept beside it."""
        file, hashes = self._file.with_name(name), json_in(self._file).get("files", {})
        digest = hashlib.sha256(data).hexdigest()
        if file.is_file() and sha256(file) not in (digest, hashes.get(name)):
            keep_earlier(file)
        write_atomically(file, data)
        self._write(files=hashes | {name: digest})

    def _write(self, **changes: Any) -> None:
        saved = {"format_version": FORMAT_VERSION, "rows": {}} | json_in(self._file) | changes
        write_atomically(self._file, json.dumps(saved, indent=1).encode())
