"""The real app and a real browser, on loopback."""

import contextlib
import os
import shutil
import socket
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def serving(
    folder: Path = ROOT, log: Path = Path(os.devnull), wait_for: str = "/npn-static/icon.svg", **settings: str
) -> Iterator[tuple[str, psutil.Process]]:
    """The address and process of `python app.py` in `folder`, once the path `wait_for` answers. The tests use it too.

    By default the app has then loaded. "/" answers sooner, with the recorded run.
    """
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = {**os.environ, "GRADIO_SERVER_PORT": str(port), "GRADIO_SERVER_NAME": "127.0.0.1"}
    saved = tempfile.TemporaryDirectory()  # its trainings stay out of the user's home
    environment |= {"NPN_SAVE_DIR": saved.name, **settings}
    with log.open("w") as output:
        process = psutil.Popen([sys.executable, "app.py"], cwd=folder, env=environment, stdout=output, stderr=output)
    url, deadline = f"http://127.0.0.1:{port}", time.monotonic() + 180
    try:
        while True:
            with contextlib.suppress(OSError), urllib.request.urlopen(url + wait_for, timeout=30):
                break
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"The app did not start. {log.read_text()}")
            time.sleep(0.05)
        yield url, process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()
        saved.cleanup()


@contextlib.contextmanager
def browser() -> Iterator[Page]:
    """An empty tab of Chromium, the size of a laptop's screen."""
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    with sync_playwright() as playwright:
        executable = shutil.which(os.environ.get("NPN_CHROMIUM", "chromium"))
        page = playwright.chromium.launch(executable_path=executable, args=flags).new_page()
        page.set_viewport_size({"width": 1366, "height": 768})
        yield page


@contextlib.contextmanager
def browsing(url: str) -> Iterator[Page]:
    """Chromium on the page, once its first run is on screen."""
    with browser() as page:
        page.goto(url)
        page.wait_for_selector("#viewer [data-state=done][data-iteration]", timeout=120_000)
        page.evaluate((Path(__file__).parent / "watch.js").read_text(encoding="utf-8"))
        yield page
