"""The mask and the file format of docs/extending.md, each added by its one line."""

import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.io import archive
from npn_demo.tasks.mri_masks import MASKS

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")


def code_of(name):
    (code,) = [block for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if f"def {name}(" in block]
    return code


def example(name):
    exec(code_of(name), names := {})
    return names[name]


def test_the_mask_measures_its_share_of_k_space(monkeypatch, brain):
    monkeypatch.setitem(MASKS, "disc", example("disc"))
    problem = npn.simulate(npn.Experiment(npn.MRI("disc", 4), size=32), brain)
    assert problem.H.rows == pytest.approx(32 * 32 / 4, rel=0.05)


def test_the_file_format_opens_as_an_array(monkeypatch, tmp_path):
    (tmp_path / "squares.py").write_text(code_of("open_squares"))
    (line,) = re.findall(r"Add `(Format\(.*\)),` to `FORMATS`", PAGE)
    monkeypatch.setattr(archive, "__path__", [*archive.__path__, str(tmp_path)])
    monkeypatch.setattr(archive, "FORMATS", [*archive.FORMATS, eval(line, vars(archive))])
    values = np.random.default_rng(0).random((9, 9), "f4")
    (file := tmp_path / "kernel.bin").write_bytes(b"SQRS" + values.tobytes())
    np.testing.assert_array_equal(npn.load_array(file), values)


def test_every_function_that_the_table_of_formats_names_exists():
    names = {name for each in archive.FORMATS for name in (each.open, each.decode) if name}
    assert len(names) > 10
    assert all(callable(pkgutil.resolve_name(f"{archive.__name__}.{name}")) for name in names)


def test_every_file_that_the_page_names_exists():
    package = Path(npn.__file__).parent
    named = set(re.findall(r"\b\w+(?:/\w+)+\.py", PAGE)) - {
        "io/archive/squares.py",
        "solvers/pnp_ista.py",
        "solvers/NAME.py",
    }
    assert len(named) > 10
    assert [name for name in named if not (package / name).exists()] == []
