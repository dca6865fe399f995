"""`input.npz`: one image's `Scan` as an NPZ file, which is how a run's folder keeps the slice that it used."""

import io
import json
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.notes import quoted
from ..io.archive import open_arrays, reading
from ..io.scan import CENTRED, Centring, Placement, Scan, open_scan
from ..operators import FanBeam
from . import MODALITIES
from .base import COMPANIONS, Files

FORMAT_VERSION = 1
_KEY = "npn_recording"
_ARRAYS = ("y", *COMPANIONS, "noise_scan", "alpha")


def to_npz(scan: Scan, kind: str) -> bytes:
    """A scan as an NPZ file: its arrays by name, and its other fields as JSON. No more of the user's file is kept."""
    arrays: dict[str, Any] = {name: values for name in _ARRAYS if (values := getattr(scan, name)) is not None}
    plain = {name: getattr(scan, name) for name in ("axis", "field_of_view", "notes", "warnings", "pitch", "levels")}
    plain |= {
        "geometry": scan.geometry and scan.geometry.model_dump(),
        "axes": ",".join(scan.axes) or None,
        "guess": scan.axes_warning and str(scan.axes_warning),
        "placement": scan.placement and (scan.placement.spacing, scan.placement.affine),
        "centred": scan.centring == CENTRED,
    }
    arrays[_KEY] = json.dumps({"format_version": FORMAT_VERSION, "kind": kind, **plain})
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def is_stored(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as zipped:
            return f"{_KEY}.npy" in zipped.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _header(file: Path) -> dict[str, Any]:
    with open_arrays(file) as archive, reading(file):
        plain = json.loads(archive.texts[_KEY])
        if (version := plain["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"its format is version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade."
            )
        return plain | {"kind": str(plain["kind"])}


def kind_in(file: Path) -> str:
    """The name of the modality that a stored file holds."""
    return _header(file)["kind"]


def read(kind: str, files: Files, slice_number: int | None) -> Scan:
    """Open a stored file as a measurement of this kind. Files given beside it take the place of what it holds."""
    plain, name = _header(files.measurement), files.measurement.name
    if plain["kind"] != kind:
        raise InputError(f"{name!r} holds a {plain['kind'][:20]} measurement. Choose a task for that.")
    if slice_number not in (None, 1):
        raise InputError(f"{name!r} holds only the slice that was saved. Give the original file.")
    files = replace(files, array="y", axes=files.axes or plain.get("axes"))
    scan = _scan(files.measurement, plain, files.axes)
    given = vars(files) | dict.fromkeys(("mask", "angles"), files.companion)
    if not (replaced := [field for field in MODALITIES[kind].takes if given.get(field)]):
        return scan
    beside = open_scan(partial(MODALITIES[kind].read, files))
    return replace(scan, **{field: getattr(beside, field) for field in replaced})


def _scan(file: Path, plain: dict[str, Any], axes: str | None) -> Scan:
    """The stored `Scan`. The entries that are read with `get` are absent from the files of earlier releases."""
    with open_arrays(file) as archive, reading(file):
        arrays = {name: archive.arrays[name][...] for name in _ARRAYS if name in archive.arrays}
        size, (black, white) = plain["field_of_view"], plain.get("levels", (0, 1))
        known: dict[str, Any] = {
            "axis": None if plain["axis"] is None else float(plain["axis"]),
            "geometry": plain["geometry"] and FanBeam(**plain["geometry"]),
            "field_of_view": size and (max(int(size[0]), 1), max(int(size[1]), 1)),
            "axes_warning": plain.get("guess") and quoted(str(plain["guess"]), "warning"),
            "pitch": plain.get("pitch") and float(plain["pitch"]),
            "levels": (float(black), float(white)),
            "centring": CENTRED if plain.get("centred") else Centring(),
        }
        if plain.get("placement"):
            spacing, affine = plain["placement"]
            rows, columns, slices = map(float, spacing)
            matrix = None if affine is None else tuple(map(tuple, np.array(affine, float).reshape(4, 4).tolist()))
            known["placement"] = Placement((rows, columns, slices), matrix)
        remarks = [quoted(str(text)) for text in plain["notes"]]
        remarks += [quoted(str(text), "warning") for text in plain["warnings"]]
        modality, y = MODALITIES[plain["kind"]], arrays.pop("y")
    scan = modality.from_arrays(y, axes, **arrays)
    return replace(scan, **known, remarks=(*remarks, *scan.remarks))
