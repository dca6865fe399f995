"""BART's pair of files: complex64 in column-major order in the .cfl, and its sizes in the .hdr."""

import math

import numpy as np

from ...core.errors import InputError
from . import bart_pair
from .base import DAMAGED, Archive


def open_bart(archive: Archive) -> None:
    data, header = bart_pair(archive.file)
    if missing := next((file for file in (data, header) if not file.is_file()), None):
        raise InputError(f"it is half of a BART pair, and {missing.name!r} is missing. Give the two together.")
    with header.open("rb") as opened:
        lines = opened.read(4096).splitlines()
    words = next((line for line in lines if line.strip() and line[:1] != b"#"), b"").split()
    if not 0 < len(words) <= 32 or not all(word.isdigit() and 0 < int(word[:12]) < 2**31 for word in words):
        raise InputError(f"its header {header.name!r} does not list the sizes of its axes. Save the pair again.")
    shape = [int(word) for word in words]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    archive.check_whole(8 * math.prod(shape))
    if data.stat().st_size != 8 * math.prod(shape):
        raise InputError(f"its size is not the {'×'.join(map(str, shape))} that its header gives, so {DAMAGED}")
    archive.hold("data", np.memmap(data, "<c8", "r", shape=tuple(shape), order="F"))
