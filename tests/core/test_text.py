import json

import pytest

from npn_demo.core import read_text

TEXTS = ["0", "0°\n", "angle (°)\r\n0\r\n12,5\r\n", '"0°"\t"12.5°"', "0°\n1°\n2°\n", "Größe;µm\n1;2", '{"task": "mri"}']
SYMBOLS = [
    "θ\n0\n1",
    "−4\n0\n4",
    "角度\n0\n1",
    json.dumps(["γ = 0.1, 32×32, σ²…", "‖Hx − y‖"] * 99, ensure_ascii=False),
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_comes_back_however_it_was_saved(encoding, tmp_path):
    for text in TEXTS if encoding == "cp1252" else TEXTS + SYMBOLS:
        (file := tmp_path / "text").write_bytes(text.encode(encoding))
        assert read_text(file) == text
