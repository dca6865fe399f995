"""Downloads from and uploads to the Hugging Face Hub, with timeouts and plain error messages."""

import contextlib
import functools
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import huggingface_hub
from huggingface_hub import errors
from huggingface_hub.utils import httpx

from ..core import InputError, sha256
from ..core.limits import CHECKPOINT_BYTES, MEGABYTE

Report = Callable[[str], None]
"""A function that is given a line on what is being downloaded."""

ANSWER_SECONDS = 3.5
"""To connect, and to learn a file's size. Chosen by hand, so that a machine with no network is told so at once."""
REQUEST_SECONDS = 10.0
"""Of silence in any other request. The client has the same default for its downloads."""
COMMIT_SECONDS = 60.0
"""Of silence during an upload. Chosen by hand: the Hub answers a commit only once it has checked the files."""
_REPO = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_REVISION = re.compile(r"\w[\w./-]{0,127}", re.ASCII)


class NotFound(InputError):
    """The repository answers, but has no such file."""


class NotInPlan(InputError):
    """The account's plan does not include what was asked for."""


class Unreachable(InputError):
    """The Hub does not answer."""


def check_repo(repo: str) -> str:
    """A repository's `owner/name`, from that or from its address."""
    repo = repo.strip().removeprefix("https://huggingface.co/").strip("/")
    if not _REPO.fullmatch(repo) or ".." in repo or "--" in repo:
        raise InputError(f"{repo[:60]!r} is not a repository name. Write it as owner/name.")
    return repo


def _endpoint() -> str | None:
    return os.environ.get("HF_ENDPOINT", "").rstrip("/") or None


@contextlib.contextmanager
def _requests(repo: str, seconds: float | None = None) -> Iterator[None]:
    """Give a timeout to the client's requests that have none, and turn its errors into `InputError`."""

    def set_timeouts(request: httpx.Request) -> None:
        ours = httpx.Timeout(seconds or REQUEST_SECONDS, connect=ANSWER_SECONDS).as_dict()
        theirs = request.extensions.get("timeout", {})
        request.extensions["timeout"] = {phase: theirs.get(phase) or limit for phase, limit in ours.items()}

    hooks = huggingface_hub.get_session().event_hooks["request"]
    hooks.append(set_timeouts)
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the client, its HTTP library and Xet each have their own classes
        raise _explain(repo, error) from None
    finally:
        hooks.remove(set_timeouts)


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
    if isinstance(error, httpx.TimeoutException):
        return Unreachable(f"The Hub could not be reached for {repo}: it was silent for too long. Check the network.")
    if isinstance(error, PermissionError):
        return InputError("The Hub's cache folder is not writable. Set HF_HOME to one that is.")
    return Unreachable(f"The Hub could not be reached for {repo}, or the connection was cut. Check the network.")


def cached(repo: str, file: str, revision: str = "main") -> Path | None:
    """The file's place in the Hub's cache, if it has been downloaded."""
    found = huggingface_hub.try_to_load_from_cache(repo, file, os.environ.get("HF_HUB_CACHE"), revision)
    return Path(found) if isinstance(found, str) else None


def _check_name(name: str, fault: str) -> None:
    if not _REVISION.fullmatch(name) or ".." in name:
        raise InputError(f"{name[:60]!r} is not {fault}.")


def _api() -> huggingface_hub.HfApi:
    return huggingface_hub.HfApi(endpoint=_endpoint())


@dataclass(frozen=True)
class Repository:
    """A repository to read from."""

    name: str
    revision: str = "main"
    anonymous: bool = False
    """Use neither this machine's token nor what was cached with it."""
    limit: int = CHECKPOINT_BYTES
    """The most bytes that a file may have."""

    def files(self) -> dict[str, tuple[int, str | None]]:
        """The size of each file at its top, and its SHA-256 where the Hub knows it."""
        with _requests(repo := check_repo(self.name)):
            tree = list(_api().list_repo_tree(repo, revision=self.revision, token=False if self.anonymous else None))
        files = (item for item in tree if isinstance(item, huggingface_hub.RepoFile))
        return {file.path: (file.size, file.lfs.sha256 if file.lfs else None) for file in files}

    def download(self, file: str, digest: str | None = None, fresh: bool = False, report: Report | None = None) -> Path:
        """Download a file into the Hub's cache, and return its path. On a terminal, the client shows a progress bar.

        `digest` is the SHA-256 that it must have. A cached copy that has it is used with no request. Any cached copy
        is used when the Hub cannot be reached, unless the file must be `fresh`.
        """
        repo, token, limit = check_repo(self.name), False if self.anonymous else None, self.limit
        report = report or functools.partial(print, file=sys.stderr, flush=True)
        _check_name(self.revision, "a revision. Give a branch, a tag or a commit")
        _check_name(file, "a plain file name")
        path = None if self.anonymous or fresh else cached(repo, file, self.revision)
        if path is not None and digest is not None and path.stat().st_size <= limit and sha256(path) == digest:
            return path
        report(f"Downloading {file} from {repo}…")
        place: dict[str, Any] = {"revision": self.revision, "endpoint": _endpoint()}
        try:
            with _requests(repo):  # this call is tried once, where a download is retried for minutes
                url = huggingface_hub.hf_hub_url(repo, file, **place)
                size = huggingface_hub.get_hf_file_metadata(url, token, ANSWER_SECONDS).size
        except Unreachable:
            if path is None:
                raise
        else:
            if size is None or size > limit:
                raise InputError(f"{file} in {repo} is over the download limit of {limit / MEGABYTE:g} MB.")
            if size > MEGABYTE:
                report(f"Downloading {file}: {size / MEGABYTE:.0f} MB…")
            with _requests(repo):
                cache = os.environ.get("HF_HUB_CACHE")
                path = Path(huggingface_hub.hf_hub_download(repo, file, cache_dir=cache, token=token, **place))
        if digest is not None and sha256(path) != digest:
            path.resolve().unlink()  # or the bad copy would be found in the cache every time
            path.unlink(missing_ok=True)
            raise InputError(f"{file} from {repo} does not match the manifest's SHA-256, so it was discarded.")
        return path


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
        with _requests(self.repo):
            self.address = str(api.create_repo(self.repo, repo_type=self._kind, exist_ok=True, **options))
            info = api.repo_info(self.repo, repo_type=self._kind)
            if private and not info.private:
                raise InputError(
                    f"{self.repo} already exists and is public, so nothing was uploaded. "
                    "Make it private in its settings, or choose another name."
                )
            if hardware and hardware != getattr(getattr(info, "runtime", None), "requested_hardware", None):
                api.request_space_hardware(self.repo, huggingface_hub.SpaceHardware(hardware))
            self._parent, self._revision = info.sha if revision == "main" else self._branch(revision), revision

    def _branch(self, name: str) -> str | None:
        """Create the branch from main if need be, and return its newest commit."""
        api = _api()
        refs = api.list_repo_refs(self.repo, repo_type=self._kind)
        if name not in [branch.name for branch in refs.branches]:
            if name in [tag.name for tag in refs.tags] or re.fullmatch("[0-9a-f]{40}", name):
                raise InputError(f"{name} is a tag or a commit, which cannot change. Push to a branch.")
            api.create_branch(self.repo, branch=name, repo_type=self._kind)
        self.address += f"/tree/{quote(name, safe='')}"
        return api.repo_info(self.repo, repo_type=self._kind, revision=name).sha

    def upload(self, folder: Path, replacing: Sequence[str] = ()) -> str:
        """Commit the folder's files, delete others that match `replacing`, and return the address.

        The Hub refuses if someone else has committed meanwhile. Once this has raised, nothing more is sent.
        """
        try:
            with _requests(self.repo, COMMIT_SECONDS):
                _api().upload_folder(
                    repo_id=self.repo,
                    folder_path=folder,
                    repo_type=self._kind,
                    commit_message="Upload from NPN Explorer",
                    delete_patterns=list(replacing) or None,
                    revision=self._revision,
                    parent_commit=self._parent,
                )
        except Unreachable as error:
            raise Unreachable(f"{error} The upload has stopped. {self.address} shows whether it arrived.") from None
        return self.address
