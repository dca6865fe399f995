"""Sets of weights to and from a repository on the Hub."""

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

from ..checkpoint import load_checkpoint
from ..errors import InputError
from ..files import packaged, write_atomically
from ..limits import CHECKPOINT_BYTES, JSON_BYTES
from . import hub, manifest, store
from .card import model_card

_log = logging.getLogger(__name__)


def write_index(folder: Path) -> None:
    """Write the manifest and the model card for the weights in `folder`."""
    index = manifest.build(folder.glob("*.safetensors"))
    if not index["files"]:
        raise InputError(f"{folder.name!r} holds no .safetensors file.")
    write_atomically(folder / manifest.NAME, json.dumps(index, indent=1, ensure_ascii=False).encode() + b"\n")
    write_atomically(folder / "README.md", model_card(index["files"]).encode())


def push(repo: str, files: Sequence[Path], private: bool = False) -> str:
    """Upload these checkpoints, or with none the packaged set, with a manifest and a model card."""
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
        write_index(folder)
        return hub.upload(repo, folder, private=private)


def listing(repo: str, revision: str = "main", anonymous: bool = False) -> dict[str, dict[str, Any]]:
    """The repository's manifest. One that has none is taken for a copy of the packaged set."""
    try:
        return manifest.read(hub.download(repo, manifest.NAME, revision, limit=JSON_BYTES, anonymous=anonymous))
    except hub.NotFound:
        return manifest.read(packaged("weights") / manifest.NAME)


def pull(repo: str, revision: str = "main", report: hub.Report | None = None) -> dict[str, Path]:
    """Every file of the manifest, checked against its SHA-256, as paths in the Hub's cache."""
    entries = listing(repo, revision)
    return {
        name: hub.download(repo, name, revision, digest=entry["sha256"], report=report)
        for name, entry in entries.items()
    }


def pull_g(repo: str, revision: str, family: str, anonymous: bool = False, limit: int = CHECKPOINT_BYTES) -> Path:
    """The repository's G for this family of tasks. `owner/name/file.safetensors` picks one of several."""
    repo, _, wanted = repo.strip().rpartition("/") if repo.strip().endswith(".safetensors") else (repo, "", "")
    entries = listing(repo, revision, anonymous)
    fitting = [name for name, entry in entries.items() if entry.get("role") == "g" and entry.get("family") == family]
    if not wanted and not fitting:
        raise InputError(f"{hub.check_repo(repo)} has no G for this task. Choose the task that it was trained for.")
    name = wanted or (f"g-{family}.safetensors" if f"g-{family}.safetensors" in fitting else fitting[0])
    digest = entries.get(name, {}).get("sha256")
    return hub.download(repo, name, revision, digest=digest, limit=limit, anonymous=anonymous)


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
