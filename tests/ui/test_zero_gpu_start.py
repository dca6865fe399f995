"""The server's start on ZeroGPU, with the real `spaces` package and a stand-in for its device API."""

import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from gradio_client import Client

import npn_demo as npn
from benchmarks.server import serving
from npn_demo.cli.host import ZERO_GPU, write_space

TASK_THAT_ASKS_FOR_CUDA = """
import torch

import npn_demo as npn

torch.cuda.is_available()


@npn.define_task("dimmer")
def dimmer(shape):
    return lambda x: x / 2
"""


@pytest.fixture
def device_api():
    """Its address, and the paths that it was sent."""
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(self.path)
            self.send_response(200 if self.path == "/startup-report" else 503)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", posted
        server.shutdown()


@pytest.mark.slow
def test_the_server_starts_reports_and_solves_on_the_processor(device_api, tmp_path, brain):
    """A user's task file runs before the page is made, and may ask for the device too."""
    (address, posted), folder, log = device_api, tmp_path / "space", tmp_path / "log"
    write_space(folder, ZERO_GPU)
    (task := tmp_path / "task.py").write_text(TASK_THAT_ASKS_FOR_CUDA)
    settings = {"SPACES_ZERO_GPU": "true", "SPACES_ZERO_DEVICE_API_URL": address, "NPN_DEVICE": "auto"}
    settings |= {"ZEROGPU_OFFLOAD_DIR": str(tmp_path / "tensors"), "NPN_LOAD": str(task), "PYTHONPATH": ""}
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=2)
    with serving(folder, log, **settings) as (url, _):
        with urllib.request.urlopen(url) as page:
            assert "NPN Explorer" in page.read().decode()
        client = Client(url, verbose=False)
        answer = client.predict(experiment.given(), None, api_name="/reconstruct")
        client.close()
    assert posted == ["/startup-report"]
    assert "Traceback" not in log.read_text()
    assert answer["npn"]["psnr"] == pytest.approx(npn.reconstruct(experiment, brain).npn.psnr, abs=0.01)
