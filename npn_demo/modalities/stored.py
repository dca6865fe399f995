"""A whole recording as one NPZ file, which is how a run's folder keeps the slice that it used."""

import io
import json
import zipfile
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..io.archive import open_arrays, reading
from ..io.placement import Placement
from ..operators import FanBeam
from .recording import Recording

FORMAT_VERSION = 1
_KEY = "npn_recording"
_PLAIN = ("axis", "geometry", "field_of_view", "notes", "warnings", "axes", "guess", "placement", "pitch", "levels")
"""Those from `axes` on may be absent."""
_ARRAYS = ("y", "mask", "angles", "coil_maps", "flat", "dark", "noise_scan")


def to_npz(recording: Recording, kind: str) -> bytes:
    """The arrays go by the names of their fields, and the rest as JSON. Nothing else of the user's file is kept."""
    given = {name: values for name in _ARRAYS if (values := getattr(recording, name)) is not None}
    arrays: dict[str, Any] = {name: to_numpy(own) if isinstance(own, Tensor) else own for name, own in given.items()}
    plain = {name: getattr(recording, name) for name in _PLAIN}
    plain["geometry"] = recording.geometry and recording.geometry.model_dump()
    plain["placement"] = recording.placement and astuple(recording.placement)
    arrays[_KEY] = json.dumps({"format_version": FORMAT_VERSION, "kind": kind, **plain})
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def is_stored(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as zipped:
            return f"{_KEY}.npy" in zipped.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _placement(spacing: list[float], affine: list[list[float]] | None) -> Placement:
    rows, columns, slices = map(float, spacing)
    matrix = None if affine is None else tuple(map(tuple, np.array(affine, float).reshape(4, 4).tolist()))
    return Placement((rows, columns, slices), matrix)


def from_npz(file: Path) -> tuple[Recording, str]:
    """The recording, and the name of its kind."""
    with open_arrays(file) as archive, reading(file):
        plain = json.loads(archive.texts[_KEY])
        if (version := plain["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"its format is version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade."
            )
        arrays: dict[str, Any] = {name: archive.arrays[name][...] for name in _ARRAYS if name in archive.arrays}
        size, (black, white) = plain["field_of_view"], plain.get("levels", (0, 1))
        recording = Recording(
            **arrays,
            axis=None if plain["axis"] is None else float(plain["axis"]),
            geometry=plain["geometry"] and FanBeam(**plain["geometry"]),
            field_of_view=size and (max(int(size[0]), 1), max(int(size[1]), 1)),
            notes=tuple(map(str, plain["notes"])),
            warnings=tuple(map(str, plain["warnings"])),
            axes=plain.get("axes"),
            guess=plain.get("guess") and str(plain["guess"]),
            placement=plain.get("placement") and _placement(*plain["placement"]),
            pitch=plain.get("pitch") and float(plain["pitch"]),
            levels=(float(black), float(white)),
        )
        return recording, str(plain["kind"])
