"""The Hugging Face Hub, with a deadline on every call. Left alone, its client waits minutes for a dead network."""

import os
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import huggingface_hub
from huggingface_hub import errors
from tqdm import tqdm

from ..errors import InputError
from ..files import sha256
from ..limits import CHECKPOINT_BYTES, MEGABYTE

Report = Callable[[str], None]
"""Hears a line of progress now and then."""
Value = TypeVar("Value")

ANSWER_SECONDS = 3.5
STALL_SECONDS = 10.0
_CHUNK, _SLOWEST_BYTES_A_SECOND = 10 * 2**20, 100_000
_REPO = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_REVISION = re.compile(r"\w[\w./-]{0,127}", re.ASCII)


class NotFound(InputError):
    """The repository answers, but has no such file."""


class Unreachable(InputError):
    """The Hub does not answer."""


def check_repo(repo: str) -> str:
    repo = repo.strip().removeprefix("https://huggingface.co/").strip("/")
    if not _REPO.fullmatch(repo) or ".." in repo or "--" in repo:
        raise InputError(f"{repo[:60]!r} is not a repository name. Write it as owner/name.")
    return repo


def _endpoint() -> str | None:
    return os.environ.get("HF_ENDPOINT", "").rstrip("/") or None


def _patiently(repo: str, call: Callable[[], Value], seconds: float, progress: Callable[[], object] = tuple) -> Value:
    """`call()`, given up once `progress()` has not changed for `seconds`. Errors come back in plain words."""
    values: list[Value] = []
    faults: list[Exception] = []

    def attempt() -> None:
        try:
            values.append(call())
        except Exception as error:
            faults.append(error)

    worker = threading.Thread(target=attempt, daemon=True)
    worker.start()
    seen, since = progress(), time.monotonic()
    while worker.is_alive():
        worker.join(0.1)
        if (now := progress()) != seen:
            seen, since = now, time.monotonic()
        elif worker.is_alive() and time.monotonic() - since > seconds:
            raise Unreachable(f"The Hub could not be reached for {repo}: it was silent for {seconds:.0f} seconds.")
    if faults:
        raise _explain(repo, faults[0]) from None
    return values[0]


def _explain(repo: str, error: Exception) -> InputError:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if isinstance(error, errors.RevisionNotFoundError):
        return InputError(f"{repo} has no such revision (404). Check the branch, tag or commit.")
    if status in (401, 403):
        return InputError(
            f"The Hub refused access to {repo} ({status}). Check the name, and log in with `hf auth login`."
        )
    if isinstance(error, errors.RepositoryNotFoundError):
        return InputError(f"The Hub has no repository {repo} (404). Check the name.")
    if status == 404:
        return NotFound(f"The Hub has no such file or repository: {repo} (404). Check the names.")
    if status:
        return Unreachable(f"The Hub could not be reached for {repo}: it answered {status}. Try again later.")
    if isinstance(error, PermissionError):
        return InputError("The Hub's cache folder is not writable. Set HF_HOME to one that is.")
    return Unreachable(f"The Hub could not be reached for {repo}, or the connection was cut. Check the network.")


def cached(repo: str, file: str, revision: str = "main") -> Path | None:
    found = huggingface_hub.try_to_load_from_cache(repo, file, os.environ.get("HF_HUB_CACHE"), revision)
    return Path(found) if isinstance(found, str) else None


def download(
    repo: str,
    file: str,
    revision: str = "main",
    *,
    digest: str | None = None,
    limit: int = CHECKPOINT_BYTES,
    anonymous: bool = False,
    report: Report | None = None,
) -> Path:
    """The file's place in the Hub's cache. With no network, an earlier copy serves.

    `digest` is the SHA-256 that it must have. `anonymous` keeps this machine's token, and its cache, out of it.
    """
    repo, token = check_repo(repo), False if anonymous else None
    if not _REVISION.fullmatch(revision) or ".." in revision:
        raise InputError(f"{revision[:60]!r} is not a revision. Give a branch, a tag or a commit.")
    if not _REVISION.fullmatch(file) or ".." in file:
        raise InputError(f"{file[:60]!r} is not a plain file name.")
    url = huggingface_hub.hf_hub_url(repo, file, revision=revision, endpoint=_endpoint())
    try:
        metadata = _patiently(
            repo, lambda: huggingface_hub.get_hf_file_metadata(url, token, ANSWER_SECONDS), ANSWER_SECONDS
        )
    except Unreachable:
        if anonymous or (path := cached(repo, file, revision)) is None:
            raise
    else:
        if metadata.size is None or metadata.size > limit:
            raise InputError(f"{file} in {repo} is over the download limit of {limit / MEGABYTE:g} MB.")
        path = _fetch(repo, file, revision, metadata.size, token, report)
    if digest is not None and sha256(path) != digest:
        path.resolve().unlink()  # or the bad copy would be a cache hit for good
        path.unlink(missing_ok=True)
        raise InputError(f"{file} from {repo} does not match the manifest's SHA-256, so it was discarded.")
    return path


def _fetch(repo: str, file: str, revision: str, size: int, token: bool | None, report: Report | None) -> Path:
    received = [0.0]

    class Counter(tqdm):
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            super().__init__(disable=True)

        def update(self, n: float | None = 1) -> None:
            received[0] += n or 0

    def progress() -> float:
        if report and received[0] < size:
            report(f"Downloading {file}: {received[0] / MEGABYTE:.0f} of {size / MEGABYTE:.0f} MB")
        return received[0]

    def call() -> object:
        cache = os.environ.get("HF_HUB_CACHE")
        return huggingface_hub.hf_hub_download(
            repo, file, revision=revision, cache_dir=cache, token=token, endpoint=_endpoint(), tqdm_class=Counter
        )

    # The client reports once a chunk, so a slow line needs time for one.
    return Path(str(_patiently(repo, call, STALL_SECONDS + min(size, _CHUNK) / _SLOWEST_BYTES_A_SECOND, progress)))


def upload(repo: str, folder: Path, *, space: bool = False, private: bool = False) -> str:
    """Create the repository if need be, and commit the folder's files to it. Returns its address."""
    repo, api = check_repo(repo), huggingface_hub.HfApi(endpoint=_endpoint())
    kind, sdk = ("space", "gradio") if space else ("model", None)
    size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    address = _patiently(
        repo,
        lambda: api.create_repo(repo, repo_type=kind, private=private, exist_ok=True, space_sdk=sdk),
        STALL_SECONDS,
    )
    _patiently(
        repo,
        lambda: api.upload_folder(
            repo_id=repo, folder_path=folder, repo_type=kind, commit_message="Upload from NPN Explorer"
        ),
        6 * STALL_SECONDS + size / _SLOWEST_BYTES_A_SECOND,
    )
    return str(address)
