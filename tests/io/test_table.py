"""Numbers in text come back as they went in, whichever program wrote them."""

import contextlib
import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npn_demo as npn
from npn_demo.modalities.ct import read_angles

KERNEL = np.random.default_rng(0).random((5, 4)).round(4) * [0, 1, 1, 1]
STYLES = [
    {},
    {"index": False},
    {"header": False},
    {"header": False, "index": False},
    {"sep": ";", "decimal": ","},
    {"sep": "\t", "decimal": ",", "index": False},
    {"sep": " ", "index": False},
    {"decimal": ",", "index": False, "header": False},
    {"quoting": csv.QUOTE_ALL},
]


@pytest.fixture
def load(tmp_path):
    def load(text, read=npn.load_array):
        (file := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read(file).tolist()

    return load


@pytest.mark.parametrize("style", STYLES, ids=str)
@pytest.mark.parametrize("titled", [False, True])
def test_what_pandas_writes(style, titled, tmp_path):
    pd.DataFrame(KERNEL, columns=list("abcd") if titled else None).to_csv(file := tmp_path / "a.csv", **style)
    np.testing.assert_array_equal(npn.load_array(file), KERNEL)
    pd.DataFrame(KERNEL > 0.5, columns=list("abcd") if titled else None).to_csv(file, **style)
    np.testing.assert_array_equal(npn.load_array(file), KERNEL > 0.5)
    np.save(tmp_path / "scan.npy", np.ones((24, 40)))
    for number, angles in enumerate((7.5 * np.arange(24), 7.5 * np.arange(24) - 90, 4 * np.arange(24))):
        pd.Series(angles, name="theta" if titled else None).to_csv(file := tmp_path / f"{number}.csv", **style)
        read = npn.Source(measurement=tmp_path / "scan.npy", companion=file).recording(npn.CT())
        np.testing.assert_array_equal(read.angles, angles)


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2"\n"1",0,0.5\n"2",1,2\n"3",3,4',
        '"";"V1";"V2"\n"1";0;0,5\n"2";1;2\n"3";3;4',
        '"V1" "V2"\n"1" 0 0.5\n"2" 1 2\n"3" 3 4',
        ",left,right\ntop,0,0.5\nmiddle,1,2\nbottom,3,4",
        "0;0,5;;\n1;2;;\n3;4;;\n;;;",
        "0 0,5\n1 2\n3 4",
        "h = [0 0.5; 1 2; 3 4];",
        "[[0.  0.5]\n [1.  2. ]\n [3.  4. ]]",
        "[[0, 0.5],\n [1, 2],\n [3, 4]]",
    ],
)
def test_what_r_matlab_numpy_and_spreadsheets_write(text, load):
    assert load(text) == [[0, 0.5], [1, 2], [3, 4]]


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1, 0], [1, 4, 1], [2, 1, 0]],
        [[0, 1, 2], [1, 2, 3], [0, 1, 0]],
        [[1, 2], [3, 4]],
        [[1, 2, 2, 1], [2, 4, 4, 2], [3, 6, 6, 3]],
        [[1, 0.5], [2, 0.25], [3, 0.5]],
        [[0, 1, 0], [1, 5, 1], [2, 7, 2], [3, 5, 3]],
    ],
)
def test_small_whole_numbers_are_not_taken_for_labels(rows, load):
    assert load("\n".join(",".join(map(str, row)) for row in rows)) == rows


@pytest.mark.parametrize(
    "text",
    [
        "p_0.tif,-4.0\np_1.tif,0.0\np_2.tif,4.5",
        "file,angle\nleft.tif,-4\nmiddle.tif,0\nright.tif,4.5",
        "p_0.tif -4,0\np_1.tif 0,0\np_2.tif 4,5",
        "Exposure;0,25\nfile;angle\np_0.tif;-4\np_1.tif;0\np_2.tif;4,5",
        "file,angle,exposure,remark\np_0.tif,-4,0.25,ok\np_1.tif,0,0.25,\np_2.tif,4.5,0.25,ok",
        "file,angle\n-,deg\np_0.tif,-4\np_1.tif,0\np_2.tif,4.5",
        "Proj\tAngle(deg)\n1:\t-4\n2:\t0\n3:\t4.5",
    ],
)
def test_angles_beside_the_names_of_their_frames(text, load):
    assert load(text, read_angles) == [-4, 0, 4.5]


@pytest.mark.parametrize(
    "text",
    [
        "angle\n(4.0)\n0\n4",
        'angle\n""\n0\n4',
        "angle\n4x\n8\n12",
        "file,angle\np_0.tif,\np_1.tif,0\np_2.tif,4",
        "file,angle\np_0.tif,lost\np_1.tif,0\np_2.tif,4",
        "file,angle,exposure\nfirst,,0.25\nsecond,0,0.25\nthird,4,0.25",
    ],
)
def test_a_first_row_with_an_empty_or_odd_cell_is_not_taken_for_a_heading(text, load):
    with pytest.raises(npn.InputError, match="not a number, in line 2"):
        load(text, read_angles)


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("1.0,2,3\n4,n/a,6", "'n/a' is not a number, in line 2, column 2"),
        ("n/a,2.5\n4,5", "line 1, column 1"),
        (",a,b\n\n0,1.5,2\n1,3,#DIV/0!", "line 4, column 3"),
        ("1.5,,3\n4,5,6", "line 1, column 2"),
        ("x,2.5\n4,5", "line 1, column 1"),
        ("a,1,2\nb,3,4\nTotal,4,6", "line 3 holds the total"),
        ("1 2 3\n4 5", "line 2 has 2 cells"),
    ],
)
def test_a_bad_cell_is_named_by_its_place(text, place, tmp_path):
    (file := tmp_path / "a.csv").write_text(text)
    with pytest.raises(npn.InputError, match=place):
        npn.load_array(file)


def test_angles_that_are_titled_as_radians_become_degrees(tmp_path):
    (file := tmp_path / "a.csv").write_text("view,angle (rad)\n1,0\n2,3.14159265\n3,31.4159265")
    np.testing.assert_allclose(read_angles(file), [0, 180, 1800], atol=1e-4)


PIECES = [*'0123456789,;\t \n\n".-[]:#%°ej\x00²', "n/a", "angle", "nan", "1e999", "0,1,2\n", "sep=;\n", "\r"]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
@pytest.mark.slow
def test_any_text_gives_numbers_or_an_input_error(tmp_path_factory, text):
    (file := tmp_path_factory.getbasetemp() / "fuzz.csv").write_text(text, encoding="utf-8")
    with contextlib.suppress(npn.InputError):
        assert npn.load_array(file).dtype.kind in "fc"
    with contextlib.suppress(npn.InputError):
        assert read_angles(file).dtype.kind == "f"


def test_a_csv_of_names_is_told_that_it_needs_numbers(tmp_path):
    (file := tmp_path / "mask.csv").write_text("name,place\nanna,left\nbob,right\n")
    with pytest.raises(npn.InputError, match="no numbers") as error:
        npn.load_array(file)
    assert "CSV" not in str(error.value)
