import json

import numpy as np
import pytest
from PIL import Image

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.research.image_sets import ImageSets
from npn_demo.research.paper import Row, Table, measures, paper_tables, run_study
from npn_demo.studies import BUDGETS, NETWORKS, Scores

pytestmark = pytest.mark.usefixtures("one_symmetry")


@pytest.fixture
def sets(tmp_path, brain):
    (tmp_path / "mri").mkdir()
    Image.fromarray((255 * brain[0]).byte().numpy()).save(tmp_path / "mri" / "brain.png")
    return ImageSets(None, {"mri": tmp_path / "mri"})


@pytest.mark.slow
def test_the_headline_agrees_with_a_single_run(sets):
    experiment, images = npn.Experiment(npn.MRI(), size=32, iterations=5), sets.images("mri")
    linear, _, _, last, gain, lead, _ = measures.headline(experiment, images, sets)
    result = npn.reconstruct(experiment, images[0])
    found = [linear.ssim[0], last.psnr[0], last.ssim[0], gain.differences[0], lead.differences[0]]
    expected = [result.references["linear"]["ssim"], result.npn.psnr[-1], result.npn.ssim[-1], result.gain, result.lead]
    assert found == pytest.approx(expected, abs=0.01)


def test_rows_are_chosen_by_task_or_label_and_resumed(sets, tmp_path):
    ran = []

    def row(label, task):
        columns = [Scores(np.array([30.0, 32]), np.array([0.8, 0.9])), "a word"]
        return Row(label, "mri", lambda *_: ran.append(label) or columns, ("29.00",), task=task)

    tables = [Table("t", "T", ("a", "b"), [row("one", "mri"), row("two", "mri"), row("three", "ct")])]
    earlier = {"format_version": 1, "rows": {"t/one": {"images": 1, "cells": [[1, 0]]}}}
    (tmp_path / "results.json").write_text(json.dumps(earlier))
    for only, task in ((["t/Tw"], None), (None, "ct"), (None, None)):
        text = run_study(tables, only, sets, None, tmp_path, lambda _: None, task)
    assert ran == ["two", "three", "one"]
    assert "| 1 | 31.00 | a word |\n| *the paper* |  | *29.00* |  |" in text
    for only, task in ((["t/four"], None), (None, "deblur")):
        with pytest.raises(npn.InputError, match=r"one|mri"):
            run_study(tables, only, sets, None, tmp_path, lambda _: None, task)


def test_every_row_names_its_task_and_the_headline_has_every_task():
    tables = paper_tables(False)
    assert {row.task for table in tables for row in table.rows} == {row.task for row in tables[0].rows}
    assert {row.task for row in tables[0].rows} == set(npn.tasks.TASKS)


@pytest.mark.parametrize("family", ["mri", "photos", "single-pixel"])
def test_what_is_said_of_the_budgets_is_what_the_checkpoints_record(family):
    assert "470,000" in BUDGETS
    assert "428 to 450" in BUDGETS
    for header in (store.shipped(f"{name}-{family}").header for name in (*NETWORKS, "twin")):
        assert 428 <= header.step <= 450
        assert not header.earlier
        assert header.recipe.batch == 2
        assert header.recipe.architecture.parameter_count() == pytest.approx(470_000, rel=0.01)
