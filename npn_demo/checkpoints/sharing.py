"""Sets of weights to and from a repository on the Hub."""

import contextlib
import json
import logging
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.files import packaged, read_text, write_atomically
from ..core.limits import CHECKPOINT_BYTES, JSON_BYTES
from ..core.outputs import check_output
from . import hub, manifest, store
from .card import model_card
from .checkpoint import load_checkpoint
from .readme import is_only_a_card, with_card
from .recipe import FAMILIES, tasks_of

_log = logging.getLogger(__name__)
_MOST_UNLISTED = 60
Entries = dict[str, dict[str, Any]]


def write_index(folder: Path) -> None:
    """Write the manifest and the model card for the weights in `folder`."""
    index = manifest.build(folder.glob("*.safetensors"))
    if not index["files"]:
        raise InputError(f"{folder.name!r} holds no .safetensors file.")
    listed = check_output(folder / manifest.NAME, "a manifest of weights", lambda file: bool(manifest.read(file)))
    earlier = manifest.read(listed) if listed.exists() and listed.stat().st_size else {}
    text = read_text(readme) if (readme := folder / "README.md").exists() else ""
    card = model_card(index["files"]) if is_only_a_card(text, earlier) else with_card(text, earlier, index["files"])
    write_atomically(readme, card.encode())
    _write_manifest(folder, index)


def _write_manifest(folder: Path, index: dict[str, Any]) -> None:
    write_atomically(folder / manifest.NAME, json.dumps(index, indent=1, ensure_ascii=False).encode() + b"\n")


class WouldReplace(InputError):
    """The repository has other weights under the same name."""


def push(repo: str, files: Sequence[Path], private: bool = False, revision: str = "main", replace: bool = True) -> str:
    """Upload these checkpoints, or with none the packaged set, and add them to the manifest and the model card.

    `revision` is a branch, which is created if need be. Unless it may `replace` a file, that raises `WouldReplace`.
    """
    hub.check_repo(repo)
    for file in files:
        load_checkpoint(file)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file in files or packaged("weights").glob("*.safetensors"):
            plain = re.sub(r"[^\w.-]", "-", file.stem, flags=re.ASCII).strip(".-")[:100] or "weights"
            if (target := folder / f"{plain}.safetensors").exists():
                raise InputError(f"Two files would both be called {target.name}. Rename one.")
            shutil.copyfile(file, target)
        index = manifest.build(folder.glob("*.safetensors"))
        destination = hub.Destination(repo, private, revision=revision)
        present, text = hub.files_in(repo, revision), ""
        for name, entry in index["files"].items():
            if not replace and name in present and present[name][1] != entry["sha256"]:
                raise WouldReplace(f"{destination.repo} already has another {name} on the branch {revision}.")
        if manifest.NAME in present:
            earlier = manifest.read(hub.download(repo, manifest.NAME, revision, limit=JSON_BYTES, fresh=True))
        else:
            earlier = _described(repo, revision, {n: file for n, file in present.items() if n not in index["files"]})
        if "README.md" in present:
            text = read_text(hub.download(repo, "README.md", revision, limit=JSON_BYTES, fresh=True))
        kept = {name: entry for name, entry in earlier.items() if name in present}
        index["files"] = dict(sorted((kept | index["files"]).items()))
        _write_manifest(folder, index)
        manifest.read(folder / manifest.NAME)  # refuses one that has grown too long to be read again
        write_atomically(folder / "README.md", with_card(text, earlier, index["files"]).encode())
        return destination.upload(folder)


def _packaged() -> Entries:
    return manifest.read(packaged("weights") / manifest.NAME)


def _described(
    repo: str,
    revision: str,
    files: dict[str, tuple[int, str | None]],
    anonymous: bool = False,
    limit: int = CHECKPOINT_BYTES,
) -> Entries:
    """The entries that a manifest would have. Files that are not copies of packaged ones are fetched and looked at."""
    files = {name: file for name, file in files.items() if re.fullmatch(r"\w[\w.-]*\.safetensors", name, re.ASCII)}
    entries = {name: entry for name, entry in _packaged().items() if files.get(name, (0, ""))[1] == entry["sha256"]}
    unknown = files.keys() - entries.keys()
    if sum(files[name][0] for name in unknown) > limit or len(unknown) > _MOST_UNLISTED:
        raise InputError(
            f"{repo} has no {manifest.NAME}, and too many weights to look through. "
            "Name one as owner/name/file.safetensors, or add a manifest with npn-demo weights index."
        )
    for name in unknown:
        path = hub.download(repo, name, revision, digest=files[name][1], limit=limit, anonymous=anonymous)
        with contextlib.suppress(InputError):  # another program's weights
            entries[name] = manifest.describe(path)
    return dict(sorted(entries.items()))


def _manifest_of(repo: str, revision: str, anonymous: bool) -> Entries | None:
    try:
        return manifest.read(hub.download(repo, manifest.NAME, revision, limit=JSON_BYTES, anonymous=anonymous))
    except hub.NotFound:
        return None


def listing(repo: str, revision: str = "main", anonymous: bool = False, limit: int = CHECKPOINT_BYTES) -> Entries:
    """The repository's manifest, or if it has none the entries of the checkpoints that it holds."""
    if (entries := _manifest_of(repo, revision, anonymous)) is None:
        entries = _described(repo, revision, hub.files_in(repo, revision, anonymous), anonymous, limit)
    if not entries:
        raise InputError(f"{repo} holds no weights for NPN Explorer. Check the name and the revision.")
    return entries


def pull(repo: str, revision: str = "main", report: hub.Report | None = None) -> dict[str, Path]:
    """Every file of the manifest, checked against its SHA-256, as paths in the Hub's cache."""
    entries = listing(repo, revision)
    return {
        name: hub.download(repo, name, revision, digest=entry["sha256"], report=report)
        for name, entry in entries.items()
    }


def pull_g(
    repo: str,
    revision: str,
    family: str,
    anonymous: bool = False,
    limit: int = CHECKPOINT_BYTES,
    report: hub.Report | None = None,
) -> Path:
    """The repository's G for this family of tasks. `owner/name/file.safetensors` picks one of several."""
    repo, _, wanted = repo.strip().rpartition("/") if repo.strip().endswith(".safetensors") else (repo, "", "")
    entries = (_manifest_of(repo, revision, anonymous) or {}) if wanted else listing(repo, revision, anonymous, limit)
    families = {name: entry.get("family") for name, entry in entries.items() if entry.get("role") == "g"}
    fitting = [name for name, its in families.items() if its == family] or [
        name for name, its in families.items() if its in FAMILIES and tasks_of(its)[0].family == family
    ]
    if not wanted and not fitting:
        raise InputError(f"{hub.check_repo(repo)} has no G for this task. Choose the task that it was trained for.")
    name = wanted or (f"g-{family}.safetensors" if f"g-{family}.safetensors" in fitting else fitting[0])
    digest = entries.get(name, {}).get("sha256")
    return hub.download(repo, name, revision, digest=digest, limit=limit, anonymous=anonymous, report=report)


class HostWeights:
    """Follows `NPN_WEIGHTS_REPO`, which is `owner/name` or `owner/name@revision`. All of its files apply, or none."""

    def __init__(self) -> None:
        self.repo, _, self.revision = os.environ.get("NPN_WEIGHTS_REPO", "").strip().partition("@")
        self.status = f"Fetching weights from {self.repo}; the packaged ones serve meanwhile." if self.repo else ""

    def fetch(self) -> None:
        if not self.repo:
            return
        try:
            files = pull(self.repo, self.revision or "main")
            for name, path in files.items():
                if name != manifest.STATISTICS:
                    load_checkpoint(path)
        except InputError as error:
            self.status = f"{error} Using the packaged weights."
            _log.warning(self.status)
        else:
            store.replace(files)
            self.status = f"Using the weights from {self.repo}."

    def fetch_in_background(self) -> None:
        threading.Thread(target=self.fetch, daemon=True).start()
