"""The mask and the file format of docs/extending.md, each added by its one line."""

import pkgutil
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.io import archive
from npn_demo.tasks import MASKS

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


def test_a_mask_may_be_numbers_but_not_of_another_shape(monkeypatch, brain):
    experiment = npn.Experiment(npn.MRI("radial", 4), size=32)
    monkeypatch.setitem(MASKS, "radial", lambda shape, *_: np.ones((3, 3)))
    with pytest.raises(AssertionError, match=r"<lambda> has the shape \(3, 3\)"):
        experiment.task.samples((32, 32), 0)
    monkeypatch.setitem(MASKS, "radial", lambda shape, *_: np.eye(*shape))
    assert experiment.task.samples((32, 32), 0).dtype == bool


@pytest.fixture
def add_format(monkeypatch, tmp_path):
    """Adds the page's format, with this code. Returns a file of that format, and its values."""

    def add(code):
        (tmp_path / "squares.py").write_text(code, encoding="utf-8")
        (line,) = re.findall(r"Add `(Format\(.*\)),` to `FORMATS`", PAGE)
        monkeypatch.setattr(archive, "__path__", [*archive.__path__, str(tmp_path)])
        monkeypatch.setattr(archive, "FORMATS", [*archive.FORMATS, eval(line, vars(archive))])
        values = np.random.default_rng(0).random((9, 9), "f4")
        (file := tmp_path / "kernel.bin").write_bytes(b"SQRS\x09\0\0\0" + values.tobytes())
        return file, values

    yield add
    sys.modules.pop(f"{archive.__name__}.squares", None)


def test_the_file_format_opens_as_an_array_and_names_its_own_fault(add_format):
    file, values = add_format(code_of("open_squares"))
    np.testing.assert_array_equal(npn.load_array(file), values)
    file.write_bytes(file.read_bytes()[:-4])
    with pytest.raises(npn.InputError, match=r"Cannot read 'kernel\.bin': it does not hold the 9×9 values"):
        npn.load_array(file)


@pytest.mark.parametrize("load", [npn.load_array, npn.load_image])
def test_a_slip_in_a_format_s_function_is_shown_with_its_line(load, add_format):
    file, _ = add_format("def open_squares(archive):\n    return truncated_size\n")
    with pytest.raises(npn.InputError, match=r"NameError at line 2 of squares\.py") as caught:
        load(file)
    assert isinstance(caught.value.__cause__, NameError)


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
