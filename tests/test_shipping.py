"""The wheel, the Space's folder and the API, each in a process of its own."""

import ast
import graphlib
import json
import os
import re
import subprocess
import sys
import threading
import urllib.request
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import packages_distributions

import pytest
import yaml
from gradio_client import Client, handle_file
from gradio_client.exceptions import AppError
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support.source import source_nodes

import npn_demo as npn
from benchmarks.server import ROOT, serving

REQUIREMENTS = {
    canonicalize_name((r := Requirement(line)).name): r for line in (ROOT / "requirements.txt").read_text().split()
}
TASK_THAT_ASKS_FOR_CUDA = """
import torch

import npn_demo as npn

torch.cuda.is_available()


@npn.define_task("dimmer")
def dimmer(shape):
    return lambda x: x / 2
"""


def imports():
    """(file, level, module, names) for each import in the package."""
    for file, node in source_nodes():
        if isinstance(node, ast.Import):
            yield from ((file, 0, alias.name, []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield file, node.level, node.module or "", [alias.name for alias in node.names]


def test_every_import_is_a_listed_requirement_and_only_the_page_imports_gradio():
    owners = packages_distributions()
    for file, level, module, _ in imports():
        if not level and (top := module.partition(".")[0]) not in sys.stdlib_module_names:
            assert REQUIREMENTS.keys() & map(canonicalize_name, owners[top]), f"{file} imports {top}"
            assert top not in ("gradio", "plotly") or "ui" in file.relative_to(ROOT).parts
    assert REQUIREMENTS["pydantic"].specifier.contains("2.12.5")
    assert REQUIREMENTS["torch"].specifier.contains("2.11.0")


def test_imports_run_one_way():
    graph = graphlib.TopologicalSorter()
    for file, level, module, names in imports():
        if level:
            target = file.parents[level - 1].joinpath(*module.split("."))
            for name in names:
                options = (
                    target / f"{name}.py",
                    target / name / "__init__.py",
                    target.with_suffix(".py"),
                    target / "__init__.py",
                )
                graph.add(file, next(option for option in options if option.is_file()))
    assert len(list(graph.static_order())) > 50  # raises if there is a cycle


def test_the_readme_has_a_valid_space_header():
    header = yaml.safe_load((ROOT / "README.md").read_text(encoding="utf-8").split("---")[1])
    assert (header["sdk"], header["app_file"]) == ("gradio", "app.py")
    assert isinstance(header["python_version"], str)
    assert REQUIREMENTS["gradio"].specifier.contains(header["sdk_version"])
    assert len(header["short_description"]) <= 60


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs the unpacked wheel's `npn-demo` in an empty folder."""
    place, empty = tmp_path_factory.mktemp("wheel"), tmp_path_factory.mktemp("empty")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", place],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(place.glob("*.whl"))).extractall(place)
    script = f"import npn_demo.cli as cli, sys; assert cli.__file__.startswith({str(place)!r});"
    script += "[cli.main(line.split()) for line in sys.argv[1:]]"
    commands = ["run --size 32 --iterations 2", "deploy --dry-run space --hardware zero-a10g"]
    subprocess.run(
        [sys.executable, "-c", script, *commands], cwd=empty, env={**os.environ, "PYTHONPATH": str(place)}, check=True
    )
    return empty


@pytest.mark.slow
def test_the_wheel_carries_weights_and_samples(installed):
    assert json.loads((installed / "out/run.json").read_text())["source"] == {"sample": "brain-axial"}


@pytest.fixture(scope="module")
def device_api():
    """A stand-in for ZeroGPU's own API: its address, and the paths that it was sent."""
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


@pytest.fixture(scope="module")
def space(installed, device_api):
    """The folder that the wheel's `deploy` wrote, on ZeroGPU, with a weights repository that does not answer."""
    (task := installed / "task.py").write_text(TASK_THAT_ASKS_FOR_CUDA)
    settings = {"SPACE_ID": "someone/space", "NPN_WEIGHTS_REPO": "someone/weights", "NPN_LOAD": str(task)}
    settings |= {"SPACES_ZERO_GPU": "true", "SPACES_ZERO_DEVICE_API_URL": device_api[0], "NPN_DEVICE": "auto"}
    settings |= {"ZEROGPU_OFFLOAD_DIR": str(installed / "tensors"), "PYTHONPATH": ""}
    with serving(installed / "space", installed / "log", **settings) as (url, _):
        yield url


@pytest.fixture(scope="module")
def client(space):
    client = Client(space, verbose=False)
    yield client
    client.close()


@pytest.mark.slow
def test_on_zero_gpu_the_server_starts_reports_and_solves_on_the_processor(space, client, installed, device_api, brain):
    """This is the real `spaces` package. A user's task file runs before the page is made, and asks for the device."""
    with urllib.request.urlopen(space) as page:
        assert "NPN Explorer" in page.read().decode()
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=2)
    answer = client.predict(experiment.given(), None, api_name="/reconstruct")
    assert device_api[1] == ["/startup-report"]
    assert "Traceback" not in (installed / "log").read_text()
    assert answer["npn"]["psnr"] == pytest.approx(npn.reconstruct(experiment, brain).npn.psnr, abs=0.01)


@pytest.mark.slow
def test_a_space_offers_no_push_no_folder_and_no_path_and_has_one_route(space, client, installed):
    config = urllib.request.urlopen(f"{space}/config").read().decode()
    assert "Load from the Hub" in config
    assert not any(text in config for text in ("Push to the Hub", "A folder", str(installed)))
    assert list(client.view_api(return_format="dict")["named_endpoints"]) == ["/reconstruct"]


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.slow
def test_the_api_streams_the_numbers_that_python_gives(as_text, client):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=60, seed=as_text)
    job = client.submit(
        experiment.model_dump_json() if as_text else experiment.model_dump(),
        handle_file(npn.sample_path("cat")),
        api_name="/reconstruct",
    )
    job.result(timeout=120)
    first, *_, last = job.outputs()
    assert first["iteration"] < last["iteration"] == 60
    assert last["state"] == "done"
    assert last["npn"]["psnr"] == pytest.approx(npn.reconstruct(experiment, npn.load_sample("cat")).npn.psnr, abs=1e-3)


@pytest.mark.parametrize(
    ("experiment", "cause"),
    [
        ({"task": "mri", "size": 4096}, "between 32 and 512"),
        ({"task": "mri", "iterations": 10**6}, "1,000"),
        ({"task": "<b>mri</b>"}, "&lt;b&gt;"),
        ("{", "not valid JSON"),
        ({"experiment": {"task": "mri"}, "source": {"image": str(npn.sample_path("cat"))}}, "names files of its own"),
    ],
)
@pytest.mark.slow
def test_limits_hold_at_the_api(experiment, cause, client):
    with pytest.raises(AppError, match=cause):
        client.predict(experiment, api_name="/reconstruct")


@pytest.mark.slow
def test_the_api_fetches_no_address_that_is_given_in_place_of_a_file(client, hub):
    address = handle_file(f"{hub.url}/slice.png")
    for arguments in (({"task": "mri"}, address), ({"task": "mri", "mask": address}, None)):
        with pytest.raises(AppError, match="does not fetch files from an address"):
            client.predict(*arguments, api_name="/reconstruct")
    assert hub.requests == []
