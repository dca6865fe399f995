"""Starts the app. While PyTorch and Gradio load, a small server on the app's own port shows a recorded run.

That server answers only for the page itself. It holds every other request, and passes it on once the app listens, so
a program that has seen the page answer may go straight on to the API.
"""

import contextlib
import gc
import os
import socket
import socketserver
import sys
import threading
import time
import tomllib
import webbrowser
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from io import BufferedIOBase
from typing import cast

from ..core import import_spaces
from ..core.errors import InputError
from ..core.files import AnyPath
from .address import cannot_listen, listening_host
from .bundling import STATIC, fill_template, import_map, script_json, styles

RECORDING = STATIC / "starting/run.json"
"""The opening run. `python -m scripts.opening_run` records it."""
_HANDOVER_SECONDS = 30
"""How long a held request waits for the app to take the freed port. Chosen by hand: it takes well under a second."""


def first_screen() -> bytes:
    """The recorded run as one HTML file. It names no other file, so it works at any sub-path."""
    terms = tomllib.loads((STATIC.parent / "glossary.toml").read_text(encoding="utf-8"))
    return fill_template(
        "starting/page.html",
        STYLE=styles(),
        MODULES=import_map("starting/page.js"),
        RUN=RECORDING.read_text(encoding="utf-8"),
        GLOSSARY=script_json({key: {"lights": [], **term} for key, term in terms.items()}),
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


def _start_early(host: str, port: int | None) -> StartingServer:
    """Listen on `port`, or else on the first free one of those that Gradio would try."""
    first, count = int(os.environ.get("GRADIO_SERVER_PORT", 7860)), int(os.environ.get("GRADIO_NUM_PORTS", 100))
    for each in range(first, first + count) if port is None else [port]:
        with contextlib.suppress(OSError):
            return StartingServer(host, each)
    raise cannot_listen(host)


def launch(
    host: str | None = None,
    port: int | None = None,
    open_browser: bool = False,
    course: AnyPath | None = None,
    answers: bool = True,
) -> None:
    """Serve the page, with the tasks of `NPN_LOAD`, until Ctrl-C or SIGTERM, which first save any running training.

    `host` and `port` default to `GRADIO_SERVER_NAME` and `GRADIO_SERVER_PORT`, and else to 127.0.0.1:7860. `course` is
    a lecturer's folder, and `answers=False` keeps its answers from the browsers.
    """
    early = None
    try:
        # ZeroGPU must hear of the app's GPU function, which Gradio's launch reports, before the Space looks started.
        if import_spaces() is None:
            early = _start_early(listening_host(host), port)
            # A program that reads the address connects at once, and may not wait for the app. Gradio tells it later.
            if sys.stdout.isatty():
                print(f"The page shows a recorded run until the app has loaded. Open it at {early.url}", flush=True)
            if open_browser:
                webbrowser.open(early.url)
            port, open_browser = early.port, False
        # The libraries make many lasting objects. Searching them for garbage would slow the start, and later frames.
        gc.disable()
        try:
            from ..tasks import load_tasks
            from .page import serve
        finally:
            gc.freeze()
            gc.enable()
        load_tasks()
        serve(host, port, open_browser, course, answers, early.close if early else lambda: None)
    except InputError as error:
        print("Error:", error, file=sys.stderr)
        sys.exit(2)
    finally:
        if early:
            early.close()
