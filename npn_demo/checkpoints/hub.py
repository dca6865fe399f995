"""The Hugging Face Hub, with a deadline on every call. Left alone, its client waits minutes for a dead network."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import huggingface_hub
from huggingface_hub import constants, errors
from tqdm import tqdm

from ..core.errors import InputError
from ..core.files import sha256
from ..core.limits import CHECKPOINT_BYTES, MEGABYTE

Report = Callable[[str], None]
"""Hears a line of progress now and then."""
Value = TypeVar("Value")

ANSWER_SECONDS = 3.5
STALL_SECONDS = 10.0
_CHUNK, _SLOWEST_BYTES_A_SECOND = 2**18, 100_000
_QUIET_SECONDS = 2.0
_REPO = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_REVISION = re.compile(r"\w[\w./-]{0,127}", re.ASCII)


class NotFound(InputError):
    """The repository answers, but has no such file."""


class NotInPlan(InputError):
    """The account's plan does not include what was asked for."""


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
    if status == 402:
        return NotInPlan(f"The Hub refused {repo}, because the account's plan does not include it (402).")
    if status in (401, 403):
        return InputError(
            f"The Hub refused access to {repo} ({status}). Check the name, and log in with `hf auth login`."
        )
    if isinstance(error, errors.RepositoryNotFoundError):
        return InputError(f"The Hub has no repository {repo} (404). Check the name.")
    if status == 404:
        return NotFound(f"The Hub has no such file or repository: {repo} (404). Check the names.")
    if status in (400, 409, 412, 413, 422):
        reason = " ".join(str(getattr(error, "server_message", None) or "It gave no reason.").split())
        return InputError(f"The Hub turned down the request for {repo} ({status}). {reason[:300]}")
    if status:
        return Unreachable(f"The Hub could not be reached for {repo}: it answered {status}. Try again later.")
    if isinstance(error, PermissionError):
        return InputError("The Hub's cache folder is not writable. Set HF_HOME to one that is.")
    return Unreachable(f"The Hub could not be reached for {repo}, or the connection was cut. Check the network.")


def cached(repo: str, file: str, revision: str = "main") -> Path | None:
    found = huggingface_hub.try_to_load_from_cache(repo, file, os.environ.get("HF_HUB_CACHE"), revision)
    return Path(found) if isinstance(found, str) else None


def _on_standard_error() -> Report:
    """For a caller with no display of its own: the first line at once, and then one every two seconds."""
    said = -_QUIET_SECONDS

    def report(line: str) -> None:
        nonlocal said
        if time.monotonic() - said >= _QUIET_SECONDS:
            said = time.monotonic()
            print(line, file=sys.stderr, flush=True)

    return report


def _check_name(name: str, fault: str) -> None:
    if not _REVISION.fullmatch(name) or ".." in name:
        raise InputError(f"{name[:60]!r} is not {fault}.")


def _size_of(repo: str, file: str, revision: str = "main", anonymous: bool = False) -> int | None:
    url = huggingface_hub.hf_hub_url(repo, file, revision=revision, endpoint=_endpoint())
    token = False if anonymous else None
    return _patiently(
        repo, lambda: huggingface_hub.get_hf_file_metadata(url, token, ANSWER_SECONDS), ANSWER_SECONDS
    ).size


def download(
    repo: str,
    file: str,
    revision: str = "main",
    *,
    digest: str | None = None,
    limit: int = CHECKPOINT_BYTES,
    anonymous: bool = False,
    fresh: bool = False,
    report: Report | None = None,
) -> Path:
    """The file's place in the Hub's cache. With no network an earlier copy serves, unless it must be `fresh`.

    `digest` is the SHA-256 that it must have. `anonymous` keeps this machine's token, and its cache, out of it.
    """
    repo, report = check_repo(repo), report or _on_standard_error()
    _check_name(revision, "a revision. Give a branch, a tag or a commit")
    _check_name(file, "a plain file name")
    path = None if anonymous or fresh else cached(repo, file, revision)
    if path is not None and digest is not None and path.stat().st_size <= limit and sha256(path) == digest:
        return path
    report(f"Downloading {file} from {repo}…")
    try:
        size = _size_of(repo, file, revision, anonymous)
    except Unreachable:
        if path is None:
            raise
    else:
        if size is None or size > limit:
            raise InputError(f"{file} in {repo} is over the download limit of {limit / MEGABYTE:g} MB.")
        path = _fetch(repo, file, revision, size, False if anonymous else None, report)
    if digest is not None and sha256(path) != digest:
        path.resolve().unlink()  # or the bad copy would be a cache hit for good
        path.unlink(missing_ok=True)
        raise InputError(f"{file} from {repo} does not match the manifest's SHA-256, so it was discarded.")
    return path


def _fetch(repo: str, file: str, revision: str, size: int, token: bool | None, report: Report) -> Path:
    counts = {"written": 0.0, "received": 0.0}

    class Counter(tqdm):
        """Xet counts the bytes that it has received apart from those that it has written, which come in bursts."""

        def __init__(self, *args: Any, **kwargs: Any) -> None:
            super().__init__(disable=True)

        def update(self, n: float | None = 1) -> None:
            counts["written"] += n or 0

        def update_transfer(self, n: float | None = 1) -> None:
            counts["received"] += n or 0

        def set_transfer_postfix_str(self, *args: Any, **kwargs: Any) -> None:
            pass

    def progress() -> float:
        if (done := max(counts.values())) < size and size > MEGABYTE:
            report(f"Downloading {file}: {done / MEGABYTE:.0f} of {size / MEGABYTE:.0f} MB")
        return sum(counts.values())

    def call() -> object:
        cache = os.environ.get("HF_HUB_CACHE")
        return huggingface_hub.hf_hub_download(
            repo, file, revision=revision, cache_dir=cache, token=token, endpoint=_endpoint(), tqdm_class=Counter
        )

    # The client reports once a chunk. At its own 10 MB, a slow line cannot be told from a dead one for minutes.
    constants.DOWNLOAD_CHUNK_SIZE = _CHUNK
    return Path(str(_patiently(repo, call, STALL_SECONDS + min(size, _CHUNK) / _SLOWEST_BYTES_A_SECOND, progress)))


def _api() -> huggingface_hub.HfApi:
    return huggingface_hub.HfApi(endpoint=_endpoint())


def files_in(repo: str, revision: str = "main", anonymous: bool = False) -> dict[str, tuple[int, str | None]]:
    """The size of each file at the top of the repository, and its SHA-256 where the Hub knows it."""
    repo, token = check_repo(repo), False if anonymous else None
    tree = _patiently(repo, lambda: list(_api().list_repo_tree(repo, revision=revision, token=token)), STALL_SECONDS)
    files = (item for item in tree if isinstance(item, huggingface_hub.RepoFile))
    return {file.path: (file.size, file.lfs.sha256 if file.lfs else None) for file in files}


class Destination:
    """A repository to upload to, which is created if need be. With an `sdk` it is a Space."""

    def __init__(
        self,
        repo: str,
        private: bool = False,
        sdk: str | None = None,
        hardware: str | None = None,
        revision: str = "main",
    ) -> None:
        _check_name(revision, "a branch's name")
        self.repo, self._kind, api = check_repo(repo), "space" if sdk else "model", _api()
        options: dict[str, Any] = {"private": private or None, "space_sdk": sdk, "space_hardware": hardware}
        self.address = str(self._ask(api.create_repo, repo_type=self._kind, exist_ok=True, **options))
        info = self._ask(api.repo_info, repo_type=self._kind)
        if private and not info.private:
            raise InputError(
                f"{self.repo} already exists and is public, so nothing was uploaded. "
                "Make it private in its settings, or choose another name."
            )
        if hardware and hardware != getattr(getattr(info, "runtime", None), "requested_hardware", None):
            self._ask(api.request_space_hardware, hardware=hardware)
        self._parent, self._revision = info.sha if revision == "main" else self._branch(revision), revision

    def _branch(self, name: str) -> str | None:
        """Its newest commit. A new branch starts from main."""
        api = _api()
        refs = self._ask(api.list_repo_refs, repo_type=self._kind)
        if name not in [branch.name for branch in refs.branches]:
            if name in [tag.name for tag in refs.tags] or re.fullmatch("[0-9a-f]{40}", name):
                raise InputError(f"{name} is a tag or a commit, which cannot change. Push to a branch.")
            self._ask(api.create_branch, branch=name, repo_type=self._kind)
        self.address += f"/tree/{quote(name, safe='')}"
        return self._ask(api.repo_info, repo_type=self._kind, revision=name).sha

    def _ask(self, call: Callable[..., Value], seconds: float | None = None, **options: Any) -> Value:
        return _patiently(self.repo, lambda: call(repo_id=self.repo, **options), seconds or STALL_SECONDS)

    def upload(self, folder: Path, replacing: Sequence[str] = ()) -> str:
        """Commit the folder's files, delete others that match `replacing`, and return the address.

        The Hub refuses if someone else has committed meanwhile.
        """
        size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        self._ask(
            _api().upload_folder,
            6 * STALL_SECONDS + size / _SLOWEST_BYTES_A_SECOND,
            folder_path=folder,
            repo_type=self._kind,
            commit_message="Upload from NPN Explorer",
            delete_patterns=list(replacing) or None,
            revision=self._revision,
            parent_commit=self._parent,
        )
        return self.address
