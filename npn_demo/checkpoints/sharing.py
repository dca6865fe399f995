"""Pushing sets of weights to a repository on the Hub, and pulling them from one."""

import contextlib
import dataclasses
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ..core import InputError, Output, OutputKind
from ..core.files import packaged, read_text
from ..core.limits import JSON_BYTES
from . import hub, manifest, store
from .checkpoint import FAMILIES, load_checkpoint, tasks_of
from .hub import Repository
from .manifest import Entries, is_only_a_card, model_card, with_card

_log = logging.getLogger(__name__)
_MOST_UNLISTED = 60
"""How many files are downloaded to find out what they are. Chosen by hand, as somewhat more than the shipped set."""
_README = OutputKind("a README", b"")


def write_index(folder: Path) -> None:
    """Write the manifest and the model card for the weights in `folder`. The owner's words in the README stay."""
    if not (entries := manifest.build(folder.glob("*.safetensors"))):
        raise InputError(f"{folder.name!r} holds no .safetensors file.")
    with (
        Output(folder / manifest.NAME, manifest.MANIFEST_FILE) as index,
        Output(folder / "README.md", _README) as readme,
    ):
        earlier = manifest.read(index.path) if index.path.exists() and index.path.stat().st_size else {}
        text = read_text(readme.path) if readme.path.exists() else ""
        card = model_card(entries) if is_only_a_card(text, earlier) else with_card(text, earlier, entries)
        for output, data in ((readme, card.encode()), (index, manifest.to_bytes(entries))):
            output.adopt()
            output.write(data)


class WouldReplace(InputError):
    """The repository has other weights under the same name."""


def push(repo: str, files: Sequence[Path], private: bool = False, revision: str = "main", replace: bool = True) -> str:
    """Upload these checkpoints, or with none the packaged set, and add them to the manifest and the model card.

    `revision` is a branch, which is created if need be. Without `replace`, a name in use raises `WouldReplace`.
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
        new = manifest.build(folder.glob("*.safetensors"))
        destination = hub.Destination(repo, private, revision=revision)
        texts = Repository(repo, revision, limit=JSON_BYTES)
        present = texts.files()
        for name, entry in new.items():
            if not replace and name in present and present[name][1] != entry["sha256"]:
                raise WouldReplace(f"{destination.repo} already has another {name} on the branch {revision}.")
        if manifest.NAME in present:
            earlier = manifest.read(texts.download(manifest.NAME, fresh=True))
        else:
            earlier = _described(Repository(repo, revision), {n: file for n, file in present.items() if n not in new})
        text = read_text(texts.download("README.md", fresh=True)) if "README.md" in present else ""
        kept = {name: entry for name, entry in earlier.items() if name in present}
        entries = dict(sorted((kept | new).items()))
        (folder / manifest.NAME).write_bytes(manifest.to_bytes(entries))
        manifest.read(folder / manifest.NAME)  # refuses one that has grown too long to be read again
        (folder / "README.md").write_bytes(with_card(text, earlier, entries).encode())
        return destination.upload(folder)


def packaged_entries() -> Entries:
    """The manifest of the weights that ship."""
    return manifest.read(packaged("weights") / manifest.NAME)


def _described(repo: Repository, files: dict[str, tuple[int, str | None]]) -> Entries:
    """Manifest entries for a repository that has none. Files other than the packaged ones are downloaded and read."""
    files = {name: file for name, file in files.items() if re.fullmatch(r"\w[\w.-]*\.safetensors", name, re.ASCII)}
    entries = {
        name: entry for name, entry in packaged_entries().items() if files.get(name, (0, ""))[1] == entry["sha256"]
    }
    unknown = files.keys() - entries.keys()
    if sum(files[name][0] for name in unknown) > repo.limit or len(unknown) > _MOST_UNLISTED:
        raise InputError(
            f"{repo.name} has no {manifest.NAME}, and too many weights to look through. "
            "Name one as owner/name/file.safetensors, or add a manifest with npn-demo weights index."
        )
    for name in unknown:
        path = repo.download(name, files[name][1])
        with contextlib.suppress(InputError):  # another program's weights
            entries[name] = manifest.describe(path)
    return dict(sorted(entries.items()))


def _manifest_of(repo: Repository) -> Entries | None:
    try:
        return manifest.read(dataclasses.replace(repo, limit=JSON_BYTES).download(manifest.NAME))
    except hub.NotFound:
        return None


def listing(repo: Repository) -> Entries:
    """The repository's manifest, or if it has none the entries of the checkpoints that it holds."""
    if (entries := _manifest_of(repo)) is None:
        entries = _described(repo, repo.files())
    if not entries:
        raise InputError(f"{repo.name} holds no weights for NPN Explorer. Check the name and the revision.")
    return entries


def pull(repo: Repository) -> dict[str, Path]:
    """Every file of the manifest, checked against its SHA-256, as paths in the Hub's cache."""
    return {name: repo.download(name, entry["sha256"]) for name, entry in listing(repo).items()}


def pull_g(repo: Repository, family: str, report: hub.Report | None = None) -> Path:
    """The repository's G for this family of tasks. The name `owner/name/file.safetensors` picks one of several."""
    place, _, wanted = repo.name.strip().rpartition("/")
    if wanted.endswith(".safetensors"):
        repo = dataclasses.replace(repo, name=place)
        return repo.download(wanted, (_manifest_of(repo) or {}).get(wanted, {}).get("sha256"), report=report)
    entries = listing(repo)
    families = {name: entry.get("family") for name, entry in entries.items() if entry.get("role") == "g"}
    fitting = [name for name, its in families.items() if its == family] or [
        name for name, its in families.items() if its in FAMILIES and tasks_of(its)[0].family == family
    ]
    if not fitting:
        named = hub.check_repo(repo.name)
        raise InputError(f"{named} has no G for this task. Choose the task that it was trained for.")
    name = f"g-{family}.safetensors" if f"g-{family}.safetensors" in fitting else fitting[0]
    return repo.download(name, entries[name]["sha256"], report=report)


class HostWeights:
    """A host's replacement weights, from `NPN_WEIGHTS_REPO`: `owner/name[@revision]`. All of them apply, or none."""

    def __init__(self) -> None:
        self.repo, _, self.revision = os.environ.get("NPN_WEIGHTS_REPO", "").strip().partition("@")
        self.status = f"Fetching weights from {self.repo}; the packaged ones serve meanwhile." if self.repo else ""

    def fetch(self) -> None:
        """Download, check and serve the weights. On any fault the packaged ones stay, and `status` says why."""
        if not self.repo:
            return
        try:
            files = pull(Repository(self.repo, self.revision or "main"))
            for name, path in files.items():
                if name != manifest.STATISTICS:
                    load_checkpoint(path)
        except InputError as error:
            self.status = f"{error} Using the packaged weights."
            _log.warning(self.status)
        else:
            store.replace(files)
            self.status = f"Using the weights from {self.repo}."
