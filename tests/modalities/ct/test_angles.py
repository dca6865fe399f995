import pytest

import npn_demo as npn
from npn_demo.modalities.ct import read_angles


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0 12.5 25",
        "0, 12.5, 25",
        "[0, 12.5, 25]",
        "0;12,5;25",
        '"0°"\t"12.5°"\t"25°"',
        "angle (°)\r\n0\r\n12,5\r\n25\r\n",
        "# from the scanner\r\n0°\r\n12.5°\r\n\r\n25°\r\n",
        "Winkel\n0\n12,5\n25",
        "Scan 7, Monday\n\nangle\ndegrees\n0\n12.5\n25",
        ",angle\n0,0\n1,12.5\n2,25",
        'view,"Angle (deg)",note\n1,0,first\n2,"12,5",\n3,25,last',
        "sep=;\nTheta;dose\n0;1,5\n12,5;1,5\n25;1,5\n;\n",
        "view\tdegrees\n1\t0\n2\t12.5\n3\t25",
        "Projection  Angle (deg)  Time (s)\n1  0.0  0.1\n2  12.5  0.2\n3  25.0  0.3",
        "Proj Angle(deg)\n1: 0.0\n2: 12.5\n3: 25.0",
        "0,0\n1,12.5\n2,25",
        "0 deg\n12.5 deg\n25 deg",
        "% exported\ntheta = [0 12.5 25];",
        "0:12.5:30",
    ],
)
def test_the_same_angles_however_they_were_saved(text, encoding, tmp_path):
    (file := tmp_path / "angles.csv").write_bytes(text.encode(encoding))
    assert read_angles(file).tolist() == [0, 12.5, 25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("angle", "no numbers"),
        ("0\n#DIV/0!\n25", "'#DIV/0!' is not a number"),
        ("view,angle\n1,0\n2,\n3,25", "'' is not a number"),
        ("0:0:90", "first:step:last"),
        ("a,b\n1,0\n2,25", "several columns"),
    ],
)
def test_a_list_that_could_be_misread_is_refused_with_the_cause(text, cause, tmp_path):
    (file := tmp_path / "angles.csv").write_text(text)
    with pytest.raises(npn.InputError, match=cause):
        read_angles(file)


def test_a_comma_in_each_line_is_a_decimal_one_unless_it_follows_the_lines_number(tmp_path):
    (file := tmp_path / "angles.csv").write_text("".join(f"{i},5\n" for i in range(20)))
    assert read_angles(file).tolist() == [i + 0.5 for i in range(20)]
    file.write_text("".join(f"{i},{4 * i}\n" for i in range(20)))
    assert read_angles(file).tolist() == [4 * i for i in range(20)]
