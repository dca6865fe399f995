"""`npn-demo deploy`, against a stand-in Hub. Small folders stand in for the weights, samples and manual."""

import runpy
import sys
import types
from pathlib import Path
from unittest.mock import patch

import pytest
import yaml

from npn_demo.cli import host
from npn_demo.tasks import TASKS, registry

SPACE = "someone/space"


@pytest.fixture(autouse=True)
def light(monkeypatch):
    def write_static(folder, report, course):
        (folder / "runs").mkdir()
        for name in ("index.html", "runs/1.js"):
            (folder / name).write_text("recorded")

    monkeypatch.setattr(host, "_BESIDE_THE_PACKAGE", ("app.py", "requirements.txt", "README.md"))
    monkeypatch.setitem(sys.modules, "npn_demo.ui.static_tour", types.SimpleNamespace(write_static=write_static))


@pytest.mark.slow
def test_a_space_gets_the_files_of_a_dry_run_and_a_second_deploy_removes_only_ours(hub, command, tmp_path):
    assert command("deploy", SPACE)[0] == command("deploy", "--dry-run", "space")[0] == 0
    assert (hub.created[0]["type"], hub.created[0]["sdk"]) == ("space", "gradio")
    written = {
        file.relative_to(tmp_path / "space").as_posix() for file in tmp_path.glob("space/**/*") if file.is_file()
    }
    files = hub.repos[SPACE, "main"]
    assert files.keys() - {".gitattributes"} == written > {"app.py", "requirements.txt", "README.md"}
    files |= {"npn_demo/ui/gone.py": b"", "packages.txt": b"the owner's"}
    assert command("deploy", SPACE)[0] == 0
    assert files.keys() - written == {".gitattributes", "packages.txt"}


def test_a_free_account_is_told_the_free_ways_and_both_work(hub, command):
    hub.paid = False
    status, _, error = command("deploy", SPACE)
    assert status == 2
    assert "reached" not in error
    assert all(words in error for words in ("402", "--hardware zero-a10g", "--static"))
    assert command("deploy", SPACE, "--hardware", "zerogpu")[0] == 0
    assert hub.hardware[SPACE] == "zero-a10g"
    assert b"torch>=2.9,<2.12\n" in hub.repos[SPACE, "main"]["requirements.txt"]
    assert command("deploy", "someone/tour", "--static")[0] == 0
    assert hub.created[-1]["sdk"] == "static"
    tour = hub.repos["someone/tour", "main"]
    assert {"index.html", "runs/1.js"} < tour.keys()
    assert next(yaml.safe_load_all(tour["README.md"]))["sdk"] == "static"


def test_a_space_that_exists_gets_its_new_hardware_and_is_never_taken_for_private(hub, command):
    hub.repos[SPACE, "main"] = {}
    assert "is public" in command("deploy", SPACE, "--private")[2]
    assert not hub.repos[SPACE, "main"]
    assert "Did you mean 't4-small'" in command("deploy", SPACE, "--hardware", "t4-smal")[2]
    assert command("deploy", SPACE, "--hardware", "t4-small")[0] == 0
    assert hub.hardware[SPACE] == "t4-small"


@pytest.mark.parametrize(
    ("words", "folder"), [((), "npn-tour"), (("site",), "site"), (("./a/b",), "a/b"), (("--out", "a/b"), "a/b")]
)
def test_the_static_tour_goes_to_a_folder_with_no_word_to_the_hub(words, folder, hub, command, tmp_path):
    assert command("deploy", "--static", *words)[0] == 0
    assert (tmp_path / folder / "index.html").exists()
    assert not hub.requests
    assert "not an empty folder" in command("deploy", "--static", *words)[2]


def test_loaded_files_go_along_with_the_modules_beside_them_and_the_app_loads_them(command, monkeypatch):
    Path("mine").mkdir()
    Path("mine/rows.py").write_text("def halved(x):\n    return x[..., ::2, :]\n")
    Path("mine/unused.py").write_text("PASSWORD = 1")
    Path("mine/camera.py").write_text(
        "import npn_demo as npn, rows\n@npn.define_task('halved')\ndef Halved(shape):\n    return rows.halved\n"
    )
    monkeypatch.setenv("NPN_LOAD", "")

    def in_a_fresh_process(act):
        with patch.dict(TASKS), patch.object(registry, "loaded", []), patch.object(sys, "path", [*sys.path]):
            act()
            return "halved" in TASKS and sys.modules.pop("rows").__file__

    assert in_a_fresh_process(lambda: command("--load", "mine/camera.py", "deploy", "--dry-run", "space"))
    assert {file.name for file in Path("space/loaded").rglob("*.*")} == {"camera.py", "rows.py"}
    Path("mine").rename("gone")
    assert "space" in Path(in_a_fresh_process(lambda: (runpy.run_path("space/app.py"), registry.load_tasks()))).parts
