"""Where the app runs: what visitors may do there, its address for other people, and its temporary files."""

import atexit
import contextlib
import functools
import ipaddress
import math
import os
import shutil
import socket
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from filelock import FileLock

from ...core.limits import CHECKPOINT_BYTES, MEASUREMENT_BYTES, MEGABYTE, PARAMETERS

_LONGEST_ADDRESS = 1000
"""Characters. A QR code with medium error correction holds about 2,300."""
_VIRTUAL_ADAPTERS = ("docker", "br-", "veth", "virbr", "vmnet", "vboxnet", "tun", "utun")
_FOLDER_PREFIX = "npn-server-"


@dataclass(frozen=True)
class Policy:
    """What one visitor may use. `docs/hosting.md` lists the limits of both modes."""

    public: bool = False
    training_seconds: float = math.inf
    checkpoint_bytes: int = CHECKPOINT_BYTES
    parameters: int = PARAMETERS
    hub_downloads: float = math.inf
    """How many downloads from the Hub one visit may ask for."""
    upload_bytes: int = MEASUREMENT_BYTES
    """The size of one uploaded file."""
    job_seconds: float = math.inf
    """The longest estimated time of a job that is accepted."""
    step_values: float = math.inf
    """Pixels times coils. A step cannot be interrupted, and the first takes about a second for 500,000 values."""


PRIVATE = Policy()
PUBLIC = Policy(
    public=True,
    training_seconds=120,
    checkpoint_bytes=20 * MEGABYTE,
    parameters=5_000_000,
    hub_downloads=5,
    upload_bytes=200 * MEGABYTE,
    job_seconds=120,
    step_values=4 * 512**2,
)


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _is_every_address(host: str) -> bool:
    return host in ("0.0.0.0", "::", "[::]")


def policy_for(host: str, share: bool = False) -> Policy:
    """The public policy on a Space, behind a share link, with `NPN_PUBLIC=1` or beyond loopback; else the private."""
    declared = os.environ.get("NPN_PUBLIC", "").lower() in ("1", "true")
    return PUBLIC if os.environ.get("SPACE_ID") or share or declared or not _is_loopback(host) else PRIVATE


def own_addresses() -> list[str]:
    """This machine's IPv4 addresses on networks that are up, with those of physical adapters first."""
    up = {name for name, status in psutil.net_if_stats().items() if status.isup}
    found = [
        (name.lower().startswith(_VIRTUAL_ADAPTERS), entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family == socket.AF_INET
    ]
    return [address for _, address in sorted(found) if not address.startswith(("127.", "169.254.", "0."))]


def _links_for_others(seen: str, listening: str, caller: str) -> list[str]:
    try:
        url = urlsplit(seen[:_LONGEST_ADDRESS])
        host, port = url.hostname, url.port
    except ValueError:
        return []
    if url.scheme not in ("http", "https") or not host:
        return []
    if not _is_loopback(host) and not _is_every_address(host):
        return [url.geturl()]
    if not _is_every_address(listening) or not _is_loopback(caller):
        return []
    return [url._replace(netloc=f"{address}:{port}" if port else address).geturl() for address in own_addresses()]


def invitations(seen: str, listening: str, caller: str) -> list[dict[str, str]]:
    """The links by which other people can reach the page, each with its QR code as a data URL.

    `seen` is the address in the presenter's browser, `listening` the server's address, and `caller` the presenter's.
    Only a caller on this machine is told the machine's other addresses.
    """
    import segno

    return [
        {"link": link, "code": segno.make_qr(link, error="m").svg_data_uri(border=4, light="#fff", omitsize=True)}
        for link in _links_for_others(seen, listening, caller)
    ]


def _lock_of(folder: Path) -> FileLock:
    return FileLock(f"{folder}.lock", blocking=False, thread_local=False)


def _remove(folder: Path, lock: FileLock) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()
    Path(lock.lock_file).unlink(missing_ok=True)


@functools.cache
def server_folder() -> Path:
    """The folder for all of this process's temporary files, which is removed at exit.

    The process holds a lock beside it, which the system releases even after a crash. So the first call also removes
    each other server's folder whose lock is free.
    """
    parent = Path(os.environ.get("GRADIO_TEMP_DIR") or tempfile.gettempdir()).resolve()
    parent.mkdir(parents=True, exist_ok=True)
    for other in filter(Path.is_dir, parent.glob(f"{_FOLDER_PREFIX}*")):
        with contextlib.suppress(OSError):  # its server is alive, or it is another user's
            (lock := _lock_of(other)).acquire()
            _remove(other, lock)
    folder = parent / f"{_FOLDER_PREFIX}{uuid.uuid4().hex}"
    (lock := _lock_of(folder)).acquire()
    folder.mkdir(mode=0o700)
    atexit.register(_remove, folder, lock)
    return folder


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """A new folder inside `server_folder()`, where a crash cannot leave visitors' files behind for good."""
    server_folder().mkdir(mode=0o700, parents=True, exist_ok=True)  # the system may clean up under an idle server
    return tempfile.TemporaryDirectory(dir=server_folder(), ignore_cleanup_errors=True)
