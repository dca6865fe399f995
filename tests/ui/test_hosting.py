"""The app as hosts run it: behind a proxy, in a notebook, and stopped by a signal."""

import json
import re
import urllib.error
import urllib.request

import gradio as gr
import httpx
import pytest
from support.proxy import proxied
from support.quick import serving_quickly

import npn_demo as npn
from npn_demo.ui import Page
from npn_demo.ui.serving import Service

pytestmark = pytest.mark.slow
PREFIX = "/lab/npn"


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosted")
    settings = {"GRADIO_ROOT_PATH": PREFIX, "NPN_SAVE_DIR": str(folder / "saved")}
    settings["GRADIO_TEMP_DIR"] = str(folder / "uploads")
    (left := folder / "uploads/npn-server-crashed/uploads/left.npy").parent.mkdir(parents=True)
    left.write_text("private")
    with serving_quickly(folder / "log", **settings) as (url, process), proxied(url, PREFIX) as address:
        yield address, process, folder


def fetch(address, body=None):
    data = body and json.dumps(body).encode()
    return urllib.request.urlopen(
        urllib.request.Request(address, data, {"Content-Type": "application/json"}), timeout=120
    )


def test_behind_a_proxy_at_a_sub_path_the_page_finds_its_files(hosted):
    root = json.load(fetch(f"{hosted[0]}/config"))["root"]
    assert root == hosted[0]
    for file, kind in (("boot.js", "javascript"), ("plotly.min.js", "javascript"), ("samples/cat.png", "image/png")):
        with fetch(f"{root}/npn-static/{file}") as answer:
            assert kind in answer.headers["Content-Type"]
    for file in ("missing.js", "%2e%2e/page.py"):
        with pytest.raises(urllib.error.HTTPError, match="404"):
            fetch(f"{root}/npn-static/{file}")


def test_browsers_may_keep_gradio_s_scripts_for_good_and_ours_for_minutes(hosted):
    def caching(address):
        with fetch(address) as answer:
            return answer.headers["Cache-Control"]

    script = re.search(r"assets/index-[\w-]+\.js", fetch(f"{hosted[0]}/").read().decode())[0]
    assert "immutable" in caching(f"{hosted[0]}/{script}")
    assert [caching(f"{hosted[0]}/npn-static/{file}") for file in ("boot.js", "plotly.min.js")] == ["max-age=600"] * 2
    assert "immutable" not in (caching(f"{hosted[0]}/config") or "")


def test_what_a_crashed_server_left_is_gone_once_the_page_answers(hosted):
    assert not list(hosted[2].glob("uploads/**/left.npy"))


def test_sigterm_saves_a_running_training_removes_uploads_and_exits_cleanly(hosted):
    address, process, folder = hosted
    httpx.post(f"{address}/gradio_api/upload", files={"files": ("scan.npy", b"private")}, timeout=120)
    assert list(folder.glob("uploads/**/scan.npy"))
    config = json.load(fetch(f"{address}/config"))
    button = next(item["id"] for item in config["components"] if item["props"].get("value") == "Train")
    event = next(event for event in config["dependencies"] if [button, "click"] in event["targets"])
    values = [
        json.dumps({"settings": {"size": 32}}),
        "unet",
        "coffee",
        "scratch",
        "built-in",
        None,
        "",
        0.001,
        0.01,
        False,
    ]
    fetch(f"{address}/gradio_api/queue/join", {"data": values, "fn_index": event["id"], "session_hash": "tab"}).close()
    with fetch(f"{address}/gradio_api/queue/data?session_hash=tab") as stream:
        assert next(line for line in stream if b"seconds_left" in line or b"process_completed" in line).count(
            b"seconds"
        )
        process.terminate()
        assert process.wait(90) == 0
    assert not list(folder.glob("uploads/npn-server-*"))
    assert not list(folder.glob("uploads/**/scan.npy"))
    (saved,) = (folder / "saved").iterdir()
    log = (folder / "log").read_text()
    assert npn.load_checkpoint(saved).header.recipe.seconds == 600
    assert str(saved) in log
    assert "Traceback" not in log


@pytest.mark.parametrize(
    ("place", "share", "public"),
    [("colab", None, True), ("kaggle", None, True), ("colab", False, False), ("laptop", True, True)],
)
def test_public_mode_follows_whether_there_really_is_a_public_link(place, share, public, monkeypatch):
    """No link is opened: Gradio's `launch` is replaced, and is seen to be told what the policy was chosen for."""
    launched = {}
    monkeypatch.setattr(gr.Blocks, "launch", lambda blocks, **options: launched.update(options, blocks=blocks) or "ab")
    monkeypatch.setattr(Service, "join", lambda *_: None)
    monkeypatch.setattr("gradio.utils.colab_check", lambda: place == "colab")
    monkeypatch.setenv("KAGGLE_KERNEL_RUN_TYPE", "Interactive" if place == "kaggle" else "")
    (page := Page()).launch(share=share)
    assert page.service.policy.public is launched["share"] is public
    assert ("Push to the Hub" in str(launched["blocks"].get_config_file())) is not public
    assert launched["max_file_size"] == (200e6 if public else 2e9)
