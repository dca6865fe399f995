"""Two real processes that restore one scan together, on loopback.

They are forks with the environment that torchrun would give them. `training/test_torchrun.py` runs torchrun itself.
"""

import multiprocessing
import os
import socket
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from support.mishaps import needs_fork
from support.scans import SLICES, lines, scan, write_fastmri

from npn_demo.cli import main

WORDS = ["restore", "scan.h5", "--iterations", "3", "--out"]


def take_part(rank, port):
    os.environ.update(RANK=str(rank), LOCAL_RANK=str(rank), WORLD_SIZE="2", LOCAL_WORLD_SIZE="2")
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port), GLOO_SOCKET_IFNAME="lo")
    with open(f"{rank}.log", "w") as log, redirect_stdout(log):
        main([*WORDS, "two.npy"])


@needs_fork
@pytest.mark.slow
@pytest.mark.usefixtures("float32")
def test_two_processes_give_the_volume_that_one_gives(command, tmp_path):
    write_fastmri(tmp_path / "scan.h5", np.stack([scan(2, (32, 32), each) for each in SLICES]) * lines(32), (32, 32))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    fork = multiprocessing.get_context("fork")
    processes = [fork.Process(target=take_part, args=(rank, port), daemon=True) for rank in range(2)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(200)
    assert [process.exitcode for process in processes] == [0, 0]
    assert [Path(f"{rank}.log").read_text().count("Wrote") for rank in range(2)] == [1, 0]
    assert command(*WORDS, "one.npy")[0] == 0
    assert np.load("two.npy").any((1, 2)).all()
    assert np.allclose(np.load("two.npy"), np.load("one.npy"), atol=1e-3)
