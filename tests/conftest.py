"""The suite's environment, its order, and the fixtures that many folders use.

Nothing here imports PyTorch, since the process that starts the workers reads this file too.
"""

import gc
import ipaddress
import os
import socket
import uuid
from collections import Counter

# Set before the libraries load. No test may reach the real Hub, or see a real token.
for name in ("HF_TOKEN", "SPACE_ID", "NPN_WEIGHTS_REPO", "NPN_PUBLIC", "GRADIO_SERVER_NAME", "HF_HUB_OFFLINE"):
    os.environ.pop(name, None)
for name in ("GRADIO_SHARE", "KAGGLE_KERNEL_RUN_TYPE", "SPACES_ZERO_GPU"):  # nor open a public link, or ask for a GPU
    os.environ.pop(name, None)
os.environ.update(
    HF_ENDPOINT="http://127.0.0.1:9",
    HF_TOKEN_PATH=os.devnull,
    HF_HUB_DISABLE_XET="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    GRADIO_ANALYTICS_ENABLED="False",
    NO_PROXY="127.0.0.1,localhost",
    NPN_DEVICE="cpu",
    OMP_NUM_THREADS="1",
)
if "NPN_TEST_DEVICE" not in os.environ:  # with a GPU in sight, a process that has trained cannot train in a fork
    os.environ["CUDA_VISIBLE_DEVICES"] = ""

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import economies  # noqa: E402
from support.hub import StandInHub  # noqa: E402

import npn_demo as npn  # noqa: E402
from npn_demo.cli import main  # noqa: E402

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries make many lasting objects as they load. Spare the time of searching those for garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Group the tests for the workers, with the longest groups first, so that the workers end together.

    A file is a group. The browser's files are one group, so that they share a server, and those of their tests that can
    share an open page come together.
    """
    slow_tests = {(item.path, item.originalname) for item in items if item.get_closest_marker("slow")}
    slow_counts = Counter(file for file, _ in slow_tests)
    forking = {item.path for item in items if "mishap" in item.fixturenames}  # early, while the process is small

    def group(item):
        return "browser" if item.path.parent.name == "browser" else item.path.stem

    def order(item):
        shares_page = "explore" in item.fixturenames
        return group(item) != "browser", not shares_page, item.path not in forking, -slow_counts[item.path]

    items.sort(key=order)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))


@pytest.fixture(autouse=True, scope="session")
def loopback_only():
    connect = socket.socket.connect

    def guarded(self, address):
        if isinstance(address, tuple) and address[0] != "localhost":
            assert ipaddress.ip_address(address[0]).is_loopback, f"a test tried to reach {address}"
        return connect(self, address)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", guarded)
        yield


@pytest.fixture(autouse=True)
def saved_trainings(tmp_path_factory, monkeypatch):
    """No test sees or adds to the trainings in the user's home."""
    folder = tmp_path_factory.getbasetemp() / f"trainings-{uuid.uuid4().hex}"
    monkeypatch.setenv("NPN_SAVE_DIR", str(folder))
    return folder


@pytest.fixture(autouse=True)
def remembered_answers(monkeypatch):
    from support.repeats import remember_answers

    remember_answers(monkeypatch)


@pytest.fixture(scope="session")
def brain():
    return npn.load_sample("brain-axial")


@pytest.fixture(scope="session")
def photo():
    return npn.load_sample("astronaut")


@pytest.fixture
def float32(monkeypatch):
    """For a test that two ways give one answer. Where a processor has bfloat16, each way would round differently."""
    monkeypatch.setenv("NPN_PRECISION", "float32")


@pytest.fixture
def one_symmetry(monkeypatch):
    economies.one_symmetry(monkeypatch)


@pytest.fixture
def rough_network(monkeypatch):
    economies.rough_network(monkeypatch)


@pytest.fixture
def few_iterations(monkeypatch):
    economies.few_iterations(monkeypatch)


@pytest.fixture
def short_validation(monkeypatch):
    economies.short_validation(monkeypatch)


@pytest.fixture
def small_batches(monkeypatch):
    economies.small_batches(monkeypatch)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    from npn_demo.checkpoints import store

    with StandInHub() as server:
        monkeypatch.setenv("HF_ENDPOINT", server.url)
        monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "hub-cache"))
        yield server
    store.replace({})


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `npn-demo` in an empty folder, and returns its exit status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            main([str(word) for word in words])
            status = 0
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run
