"""The recorded run that is shown while the app loads, and the handover to the app."""

import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
from support.proxy import proxied

from benchmarks.server import ROOT
from npn_demo.ui.starting import RECORDING, StartingServer
from scripts.opening_run import record


class Echo(BaseHTTPRequestHandler):
    def do_POST(self):
        self.send_response(201)
        self.end_headers()
        self.wfile.write(self.path.encode() + self.rfile.read(int(self.headers["Content-Length"])))

    def log_message(self, *_):
        pass


def test_the_page_answers_at_once_and_any_other_request_reaches_the_app_later(monkeypatch):
    early, body, is_held = StartingServer("127.0.0.1", 0), bytes(300_000), threading.Event()
    wait = early.is_closed.wait
    monkeypatch.setattr(early.is_closed, "wait", lambda: (is_held.set(), wait()))
    with proxied(early.url, "/lab") as address, ThreadPoolExecutor() as pool:
        page = httpx.get(f"{address}/?task=deblur").text
        assert json.loads(RECORDING.read_text(encoding="utf-8"))["frames"][-1]["npn"] in page
        assert " src=" not in page.replace(RECORDING.read_text(encoding="utf-8"), "")
        answer = pool.submit(httpx.post, f"{early.url}/upload?a=1", content=body, timeout=60)
        assert is_held.wait(60)
        early.close()
        with HTTPServer(("127.0.0.1", early.port), Echo) as app:
            app.handle_request()
        assert (answer.result().status_code, answer.result().content) == (201, b"/upload?a=1" + body)


def test_the_first_screen_needs_neither_pytorch_nor_gradio():
    code = "import sys, npn_demo.ui.starting as s; s.first_screen(); print({'torch', 'gradio'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"


@pytest.mark.slow
def test_the_recording_is_the_run_that_the_app_opens_with():
    """If this fails, run `python -m scripts.opening_run`."""
    recorded, live = json.loads(RECORDING.read_text(encoding="utf-8")), record()
    assert (recorded.keys(), recorded["setup"].keys()) == (live.keys(), live["setup"].keys())
    assert (recorded["about"], recorded["verdict"]) == (live["about"], live["verdict"])
    for side, curves in live["curves"].items():
        assert recorded["curves"][side]["psnr"] == pytest.approx(curves["psnr"], abs=0.05)
