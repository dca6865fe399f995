"""The address that a room can open, and its QR code. Nothing here leaves the machine."""

import ipaddress
import socket
from typing import Any
from urllib.parse import urlsplit

_LONGEST = 1000
_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vboxnet", "tun", "utun")


def _is_local(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified


def own_addresses() -> list[str]:
    """This machine's IPv4 addresses on networks that are up, those of real adapters first."""
    import psutil

    up = {name for name, status in psutil.net_if_stats().items() if status.isup}
    found = [
        (name.lower().startswith(_VIRTUAL), entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family == socket.AF_INET
    ]
    return [address for _, address in sorted(found) if not _is_local(address) and not address.startswith("169.254.")]


def room_links(seen: str, listening: str, caller: str) -> list[str]:
    """The page that its visitor sees at `seen`, as others can reach it; empty if they cannot.

    `listening` is the server's address. Only a `caller` on this machine is told the machine's other addresses.
    """
    try:
        url = urlsplit(seen[:_LONGEST])
        host, port = url.hostname, url.port
    except ValueError:
        return []
    if url.scheme not in ("http", "https") or not host:
        return []
    if not _is_local(host):
        return [url.geturl()]
    if listening not in ("0.0.0.0", "::", "[::]") or not _is_local(caller):
        return []
    return [url._replace(netloc=f"{address}:{port}" if port else address).geturl() for address in own_addresses()]


def invitations(seen: str, listening: str, caller: str) -> list[dict[str, Any]]:
    """Each of the `room_links`, with its QR code as a data URL."""
    import segno

    return [
        {"link": link, "code": segno.make_qr(link, error="m").svg_data_uri(border=4, light="#fff", omitsize=True)}
        for link in room_links(seen, listening, caller)
    ]
