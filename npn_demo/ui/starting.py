"""The server's address, and a small server on it that shows a recorded run while PyTorch and Gradio load.

That server answers only for the page itself. It holds every other request, and passes it on once the app listens, so
a program that has seen the page answer may go straight on to the API.
"""

import contextlib
import os
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from io import BufferedIOBase
from typing import cast

from ..core.errors import InputError
from .bundling import STATIC, fill_template, import_map, load_glossary, script_json, styles

RECORDING = STATIC / "starting/run.json"
"""The opening run. `python -m scripts.opening_run` records it."""
_HANDOVER_SECONDS = 30
"""How long a held request waits for the app to take the freed port. Chosen by hand: it takes well under a second."""


def listening_host(host: str | None = None) -> str:
    """`host`, or else `GRADIO_SERVER_NAME`, or else loopback. A Space needs every address."""
    return host or os.environ.get("GRADIO_SERVER_NAME") or ("0.0.0.0" if os.environ.get("SPACE_ID") else "127.0.0.1")


def cannot_listen(host: str) -> InputError:
    return InputError(
        f"Cannot listen on {host}: another program has the port, or this machine has no such address. "
        "Set GRADIO_SERVER_PORT to a free port, or GRADIO_SERVER_NAME to another address."
    )


def first_screen() -> bytes:
    """The recorded run as one HTML file. It names no other file, so it works at any sub-path."""
    return fill_template(
        "starting/page.html",
        STYLE=styles(),
        MODULES=import_map("starting/page.js"),
        RUN=RECORDING.read_text(encoding="utf-8"),
        GLOSSARY=script_json(load_glossary()),
    ).encode()


def _copy(read: Callable[[int], bytes], to: socket.socket) -> None:
    with contextlib.suppress(OSError, ValueError):  # either end may hang up
        while data := read(2**16):
            to.sendall(data)
        to.shutdown(socket.SHUT_WR)


class _Handler(BaseHTTPRequestHandler):
    server: "StartingServer"

    def do_GET(self) -> None:
        if self.path.partition("?")[0] != "/":
            self.pass_on()
            return
        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(self.server.page)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(self.server.page)

    def pass_on(self) -> None:
        """Wait until the app has the port, and relay this one request to it."""
        self.server.is_closed.wait()
        deadline = time.monotonic() + _HANDOVER_SECONDS
        while True:
            # At the address that the client used, so that a visitor from the network never looks like a local one.
            with contextlib.suppress(ConnectionRefusedError):
                app = socket.create_connection(self.connection.getsockname()[:2])
                break
            if time.monotonic() > deadline:
                return
            time.sleep(0.02)
        headers = [f"{name}: {value}" for name, value in self.headers.items() if name.lower() != "connection"]
        with app:
            app.sendall("\r\n".join([self.requestline, *headers, "Connection: close", "", ""]).encode("latin-1"))
            threading.Thread(target=_copy, args=(cast(BufferedIOBase, self.rfile).read1, app), daemon=True).start()
            _copy(app.recv, self.connection)

    do_HEAD = do_POST = do_OPTIONS = pass_on

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the visitor has left
            super().handle()

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, like the app."""


class StartingServer(socketserver.ThreadingTCPServer):
    """Serves the first screen from a thread, until `close`."""

    allow_reuse_address = os.name == "posix"  # on Windows it would take a port that is in use
    daemon_threads, request_queue_size = True, 128

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host.strip("[]"), port), _Handler)
        self.port = self.socket.getsockname()[1]
        self.url = f"http://{'localhost' if host == '0.0.0.0' else host}:{self.port}"
        self.page, self.is_closed = first_screen(), threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        """Free the port for the app. The requests that are held stay open."""
        self.shutdown()
        self.server_close()
        self.is_closed.set()


def start_early(host: str, port: int | None) -> StartingServer:
    """Listen on `port`, or else on the first free one of those that Gradio would try."""
    first, count = int(os.environ.get("GRADIO_SERVER_PORT", 7860)), int(os.environ.get("GRADIO_NUM_PORTS", 100))
    for each in range(first, first + count) if port is None else [port]:
        with contextlib.suppress(OSError):
            return StartingServer(host, each)
    raise cannot_listen(host)
