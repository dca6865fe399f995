"""The real app, in a process of its own."""

import contextlib
import os
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).parents[2]


@contextlib.contextmanager
def serving(log, arguments=("app.py",), cwd=ROOT, **environment):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = {**os.environ, "GRADIO_SERVER_PORT": str(port), **environment}
    with open(log, "w") as output:
        process = subprocess.Popen([sys.executable, *arguments], cwd=cwd, env=environment, stdout=output, stderr=output)
    url, deadline = f"http://127.0.0.1:{port}", time.monotonic() + 180
    try:
        while True:
            assert process.poll() is None and time.monotonic() < deadline, Path(log).read_text()
            with contextlib.suppress(OSError), urllib.request.urlopen(f"{url}/config", timeout=30):
                break
            time.sleep(0.2)
        yield url
    finally:
        process.kill()
        process.wait()
