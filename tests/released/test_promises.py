"""The two promises. Each folder here was written by the release that it is named after, and never changes."""

import csv
import importlib
import inspect
import json
import runpy
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import typer
from PIL import Image

import npn_demo as npn
from npn_demo.checkpoints import manifest
from npn_demo.cli import build_app
from npn_demo.core import sha256
from npn_demo.solvers import SOLVERS
from npn_demo.tasks import TASKS
from npn_demo.ui import read_link
from npn_demo.ui.api import _answer
from npn_demo.ui.figures import run_steps

HERE = Path(__file__).parent
TINY = npn.Experiment(npn.MRI(), size=32, iterations=2)


@pytest.fixture(params=sorted(HERE.glob("*/interface.json")), ids=lambda file: file.parent.name)
def promised(request):
    return json.loads(request.param.read_text())


def test_names_and_documented_imports_remain(promised):
    assert set(promised["names"]) <= set(npn.__all__)
    for module, names in {"npn_demo": promised["names"], **promised["imports"]}.items():
        assert set(names) <= set(dir(importlib.import_module(module))), module


def test_every_call_that_worked_still_binds_in_the_same_way(promised):
    for name, before in promised["functions"].items():
        now = inspect.signature(getattr(npn, name)).parameters
        positional = [parameter for parameter, kind, _ in before if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now)[: len(positional)] == positional, name
        assert all(now[parameter].kind.name in (kind, "POSITIONAL_OR_KEYWORD") for parameter, kind, _ in before), name
        required = {parameter.name for parameter in now.values() if parameter.default is parameter.empty}
        assert required <= {parameter for parameter, _, needed in before if needed}, name


def test_settings_keep_their_order_and_their_defaults(promised):
    for name, before in promised["settings"].items():
        fields = [(key, field) for key, field in getattr(npn, name).model_fields.items() if key != "name"]
        now = [[key, None if field.is_required() else field.default] for key, field in fields[: len(before)]]
        assert json.loads(json.dumps(now)) == [list(item) for item in before.items()], name


@pytest.mark.slow
def test_results_keep_their_attributes(promised, brain):
    result = npn.reconstruct(TINY, brain)
    objects = {"Result": result, "Problem": result.problem, "Frame": result.last, "side": result.last.npn}
    objects |= {"trace": result.npn, "point": next(npn.sweep(TINY, brain, values=[0.1]))}
    for kind, names in promised["attributes"].items():
        assert [name for name in names if getattr(objects[kind], name, None) is None] == [], kind


def test_flags_remain(promised):
    for name, flags in promised["flags"].items():
        command = typer.main.get_command(build_app())
        for word in name.split():
            command = command.commands[word]
        assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}, name


def test_the_api_answers_with_every_key(promised):
    *_, last = run_steps(TINY, npn.Source())
    answer = _answer({"state": "done", "message": "", "data": last})
    for key, inner in promised["reconstruct"].items():
        assert key in answer, key
        assert inner is None or set(inner) <= set(answer[key])


def test_links_open_the_same_experiment(promised):
    for link, before in promised["links"].items():
        now = json.loads(json.dumps(read_link(link)))
        assert "warning" not in now
        assert {key: now[key] for key in before} == before


@pytest.mark.parametrize("folder", sorted(HERE.glob("*/runs/*")), ids=lambda folder: folder.name)
@pytest.mark.slow
@pytest.mark.usefixtures("one_symmetry")
def test_a_stored_run_opens_and_gives_the_same_picture(folder, command):
    stored = json.loads((folder / "run.json").read_text())
    status, _, error = command("run", "--from", folder / "run.json", "--out", "again")
    assert status == 0, error
    again = json.loads(Path("again/run.json").read_text())
    assert stored["experiment"]["task"].items() <= again["experiment"]["task"].items()
    assert again["summary"]["iterations"] == stored["summary"]["iterations"]
    assert stored["summary"].keys() - {"choice"} <= again["summary"].keys()  # γ is stored, and not chosen again
    for side, settings in stored["settings"].items():
        assert settings.items() <= again["settings"][side].items()
        assert not again["settings"][side].get("spin")
    columns = [set(next(csv.reader((place / "curves.csv").open()))) for place in (folder, Path("again"))]
    assert columns[0] <= columns[1]
    # Weights improve between releases, and a real measurement's scale is a choice, so the pictures are only alike.
    before, now = (np.asarray(Image.open(place / "npn.png"), float) for place in (folder, Path("again")))
    assert before.shape == now.shape
    assert np.corrcoef(before.ravel(), now.ravel())[0, 1] > 0.93


@pytest.mark.parametrize("file", sorted(HERE.glob("*/weights/manifest.json")), ids=lambda file: file.parts[-3])
def test_a_stored_weights_repository_opens_and_its_checkpoints_run(file, brain):
    entries = manifest.read(file)
    assert entries == json.loads(file.read_text())["files"]
    for name, entry in entries.items():
        checkpoint = npn.load_checkpoint(file.parent / name)
        assert sha256(file.parent / name) == entry["sha256"]
        assert entry["architecture"].items() <= checkpoint.header.recipe.architecture.model_dump(mode="json").items()
        assert npn.reconstruct(TINY, brain, checkpoint).npn.psnr[-1] > 10


@pytest.mark.parametrize("file", sorted(HERE.glob("*/program.py")), ids=lambda file: file.parent.name)
@pytest.mark.slow
@pytest.mark.usefixtures("rough_network", "few_iterations", "short_validation", "small_batches")
def test_a_program_written_against_a_release_still_runs(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(TASKS), patch.dict(SOLVERS):  # it adds to both
        assert runpy.run_path(str(file))["boxed"].iterations == 6


@pytest.mark.parametrize("file", sorted(HERE.glob("*/tuning.json")), ids=lambda file: file.parent.name)
def test_a_stored_tuning_gives_its_own_settings(file, brain):
    result, stored = npn.reconstruct(npn.load_experiment(file), brain), json.loads(file.read_text())["tuned"]
    assert all(stored[side].items() <= getattr(result, side).settings.items() for side in ("baseline", "npn"))
