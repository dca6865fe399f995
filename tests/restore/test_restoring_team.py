"""Two real processes under torchrun, on loopback."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from support.scans import SLICES, lines, scan, write_fastmri


@pytest.mark.slow
def test_two_processes_give_the_volume_that_one_gives(command, tmp_path, monkeypatch):
    monkeypatch.setenv("NPN_PRECISION", "float32")
    write_fastmri(tmp_path / "scan.h5", np.stack([scan(2, (32, 32), each) for each in SLICES]) * lines(32), (32, 32))
    words = ["restore", "scan.h5", "--iterations", "3", "--out"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}".split()
    ran = subprocess.run(
        [sys.executable, *launch, "-m", "npn_demo", *words, "two.npy"],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.count("Wrote") == 1
    assert command(*words, "one.npy")[0] == 0
    assert np.load("two.npy").any((1, 2)).all()
    assert np.allclose(np.load("two.npy"), np.load("one.npy"), atol=1e-3)
