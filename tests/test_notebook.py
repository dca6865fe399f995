import io

import nbformat
import numpy as np
import pytest
from PIL import Image

import npn_demo as npn
from benchmarks.tutorial import DOCS, shown_results
from npn_demo.io import with_longer_side

pytestmark = pytest.mark.usefixtures("rough_network", "few_iterations")


@pytest.mark.slow
def test_the_notebook_runs_and_its_results_show_themselves(tmp_path, monkeypatch, capsys):
    nbformat.validate(nbformat.read(DOCS / "tutorial.ipynb", as_version=4))
    monkeypatch.chdir(tmp_path)
    for task in (npn.CT, npn.MRI):  # a quarter of the pixels, where the notebook leaves the size open
        monkeypatch.setattr(task, "sizes", task.sizes._replace(default=64))
    load = npn.load_sample
    monkeypatch.setattr(npn, "load_sample", lambda name: with_longer_side(load(name), 128))  # and in the scan it makes
    results = dict(shown_results())
    assert list(results) == ["first-run", "unfamiliar", "own-scan"]
    assert "Warnings: none" in capsys.readouterr().out
    scan = results["own-scan"]
    assert scan.npn.psnr[-1] > scan.references["linear"]["psnr"] + 3
    pixels = np.asarray(Image.open(io.BytesIO(scan._repr_png_())).convert("RGB"))
    assert (pixels == (0xF2, 0x8E, 0x2B)).all(-1).any(), "NPN's curve is drawn"
