"""The manual's scripts, and the examples in the public docstrings, run as they are printed."""

import csv
import doctest
import re
import runpy
import shlex
from pathlib import Path
from unittest.mock import patch

import deepinv
import numpy as np
import pytest
import torch

import npn_demo as npn
from npn_demo.tasks import TASKS
from npn_demo.ui.lessons import load_course

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_symmetry", "few_iterations", "short_validation")]

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, small_batches):
    monkeypatch.chdir(tmp_path)
    with patch.dict(TASKS):
        yield


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_each_script_is_short_and_has_a_test():
    own = Path(__file__).read_text(encoding="utf-8")
    for file in EXAMPLES.glob("*.py"):
        assert len(file.read_text(encoding="utf-8").splitlines()) < 30, file.name
        assert f'run("{file.stem}")' in own, file.name


def test_demosaicing_trains_and_writes_its_scores():
    run("demosaicing")
    rows = list(csv.DictReader(Path("demosaicing.csv").read_text().splitlines()))
    assert [row["image"] for row in rows] == ["astronaut.png", "cat.png"]
    assert all(float(row["npn"]) > float(row["linear"]) > 20 for row in rows)
    assert npn.load_checkpoint("demosaicing.safetensors").header.recipe.sensing.task.name == "demosaicing"


def test_the_coded_aperture_is_among_the_tasks_when_the_page_opens():
    from npn_demo.ui.schema import schema

    with patch("npn_demo.ui.launch", lambda: shown.append(schema()["tasks"]["coded-aperture"])):
        shown = []
        run("coded_aperture")
    assert {(field["name"], field["max"]) for field in shown[0]["fields"]} == {("share", 1), ("block", 4)}


def test_radial_mri_gains_on_its_linear_start_and_saves_a_pdf():
    result = run("radial_mri")["result"]
    assert result.npn.psnr[-1] > result.references["linear"]["psnr"] + 1
    assert Path("radial-mri.pdf").read_bytes().startswith(b"%PDF")


def test_deepinverse_s_pnp_gains_from_the_term_on_its_own_tomography():
    scores = run("deepinv_pnp")["scores"]
    assert scores["with NPN"] > scores["without"] + 2


def test_twenty_steps_of_joint_training_change_gamma_and_g_and_lower_the_loss():
    names = run("deepinv_unrolled")
    term, losses = names["term"], names["losses"]
    assert len(losses) == 20
    assert losses[-1] < 0.8 * losses[0]
    assert abs(term.gamma.item() - 0.1) > 0.01
    shipped = npn.NPNFidelity.for_physics(names["physics"]).G
    assert not any(map(torch.equal, list(term.G.parameters())[:3], shipped.parameters()))


def test_deepinverse_s_sampler_draws_better_images_with_the_term():
    scores = run("deepinv_diffusion")["scores"]
    assert scores["with NPN"] > scores["without"] + 0.7


def test_the_raw_file_that_is_made_opens_with_no_warning():
    run("make_scan")
    problem = npn.Source(measurement="scan.h5", undersample=True).problem(npn.Experiment(npn.MRI()))
    assert "4 coils" in problem.description
    assert not problem.warnings


@pytest.mark.parametrize("script", [lambda: run("own_denoiser"), lambda: run("warm_start")])
def test_the_others_print_their_figures(script, capsys):
    script()
    assert " dB" in capsys.readouterr().out


@pytest.mark.parametrize("name", [name for name in npn.__all__ if name != "__version__"])
def test_each_public_name_has_an_example_that_runs(name):
    names = {"npn": npn, "np": np, "torch": torch, "deepinv": deepinv}
    example = doctest.DocTestParser().get_doctest(getattr(npn, name).__doc__ or "", names, name, None, None)
    torch.manual_seed(0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried
    assert not failed


def test_the_readme_s_commands_and_code_run_as_printed(command, capsys):
    readme = (EXAMPLES.parents[1] / "README.md").read_text(encoding="utf-8")
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^    ((?:python|npn-demo) .*)", readme, re.M)]
    assert len(lines) == 3
    for program, *words in lines:
        if program == "python":
            runpy.run_path(str(EXAMPLES.parents[1] / words[0]), run_name="__main__")
        else:
            assert command(*words)[0] == 0, words
    assert Path("brain.nii.gz").exists()
    Path("own.py").write_text(re.findall(r"```python\n(.*?)```", readme, re.S)[0], encoding="utf-8")
    assert runpy.run_path("own.py")["result"].gain > 0
    assert "dB" in capsys.readouterr().out


def test_the_manual_s_lesson_is_one():
    manual = (EXAMPLES.parent / "teaching.md").read_text(encoding="utf-8")
    Path("course/lessons").mkdir(parents=True)
    Path("course/lessons/spokes.md").write_text(re.findall(r"```markdown\n(.*?)```", manual, re.S)[0], encoding="utf-8")
    (lesson,) = load_course("course").lessons
    assert lesson.after.settings == {"task": "mri", "acceleration": 12}
