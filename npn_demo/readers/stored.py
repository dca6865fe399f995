"""A whole recording as one NPZ file, which is how a run's folder keeps the slice that it used."""

import io
import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..operators import FanBeam
from .archive import open_arrays, reading
from .recording import Recording

FORMAT_VERSION = 1
_KEY = "npn_recording"
_PLAIN = ("axis", "geometry", "field_of_view", "notes", "warnings")
_ARRAYS = tuple(field.name for field in fields(Recording) if field.name not in (*_PLAIN, "slices", "most_pixels"))


def to_npz(recording: Recording, kind: str) -> bytes:
    """The arrays go by the names of their fields, and the rest as JSON. Nothing else of the user's file is kept."""
    given = {name: values for name in _ARRAYS if (values := getattr(recording, name)) is not None}
    arrays: dict[str, Any] = {name: to_numpy(own) if isinstance(own, Tensor) else own for name, own in given.items()}
    plain = {name: getattr(recording, name) for name in _PLAIN}
    plain["geometry"] = recording.geometry and recording.geometry.model_dump()
    arrays[_KEY] = json.dumps({"format_version": FORMAT_VERSION, "kind": kind, **plain})
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def is_stored(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as zipped:
            return f"{_KEY}.npy" in zipped.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def from_npz(file: Path) -> tuple[Recording, str]:
    """The recording, and the name of its kind."""
    with open_arrays(file) as archive, reading(file):
        plain = json.loads(archive.texts[_KEY])
        if (version := plain["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"its format is version {version!r:.20}, and this release reads {FORMAT_VERSION}. Upgrade."
            )
        arrays: dict[str, Any] = {name: archive.arrays[name][...] for name in _ARRAYS if name in archive.arrays}
        size = plain["field_of_view"]
        recording = Recording(
            **arrays,
            axis=None if plain["axis"] is None else float(plain["axis"]),
            geometry=plain["geometry"] and FanBeam(**plain["geometry"]),
            field_of_view=size and (max(int(size[0]), 1), max(int(size[1]), 1)),
            notes=tuple(map(str, plain["notes"])),
            warnings=tuple(map(str, plain["warnings"])),
        )
        return recording, str(plain["kind"])
