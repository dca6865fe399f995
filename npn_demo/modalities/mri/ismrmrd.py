"""ISMRMRD: a table of readouts, each with flags and counters, beside a header in XML."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notes import NoteKind
from ...io.archive import Archive, open_arrays
from ...io.archive.base import natural_order, version_of
from .planes import not_modelled
from .readouts import HEAD, Encoding, Readouts, check_count, positive

_NOISE, _CALIBRATION, _ALSO_IMAGING, _REVERSED = 19, 20, 21, 22
_NOT_IMAGING = (_NOISE, 23, 24, 26, 27, 28, 29, 30, 31)
"""Noise, navigators, phase correction, feedback, dummy scans, surface-coil scans and phase stabilisation."""
_COUNTERS = {"line": "kspace_encode_step_1", "partition": "kspace_encode_step_2", "echo": "contrast"}
_COUNTERS |= {"cardiac phase": "phase"} | {name: name for name in ("slice", "average", "repetition", "set")}
_AT_ONCE = 256
"""Readouts to a read, which bounds the memory."""
_MEASUREMENT = NoteKind("Took the measurement {group!r}, of {listing}; --array names another.")


@dataclass(frozen=True)
class Header:
    """The XML header, from which only a few numbers are taken. The rest may name the patient, and is never kept."""

    text: str

    @classmethod
    def of(cls, archive: Archive, group: str = "") -> "Header | None":
        """The group's own header, or else any in the file."""
        names = sorted(archive.texts, key=lambda name: name.rpartition("/")[0] != group)
        return next((cls(archive.texts[name]) for name in names if "ismrmrdHeader" in archive.texts[name][:2000]), None)

    def word(self, *path: str) -> str:
        """The text of the first element at this path. No XML parser runs, so no entity is ever expanded."""
        text = self.text
        for tag in path:
            opening = re.search(rf"<(\w{{1,40}}:)?{tag}(\s[^<>]{{0,400}})?>", text)
            text = text[opening.end() :].partition(f"</{opening[1] or ''}{tag}>")[0] if opening else ""
        return text.strip()

    def number(self, *path: str) -> int | None:
        word = self.word(*path)
        return int(word) if word.isdecimal() and len(word) < 9 else None

    def encoding(self) -> Encoding:
        """The grid that the header describes. A scan that is not modelled is refused here."""
        first = Header(self.word("encoding") or self.text)
        trajectory = first.word("trajectory").lower() or "cartesian"
        if trajectory == "epi" or "epi" in first.word("trajectoryDescription", "identifier").lower():
            raise not_modelled("EPI")
        if (bands := first.number("multiband", "multiband_factor") or 1) > 1:
            raise not_modelled(f"multiband, with {bands} slices in each readout")
        spaces = ("encodedSpace", "reconSpace")
        matrices = ([first.number(space, "matrixSize", axis) or 0 for axis in "xyz"] for space in spaces)
        extents = ([positive(first.word(space, "fieldOfView_mm", axis)) for axis in "xyz"] for space in spaces)
        centres = [first.number("encodingLimits", f"kspace_encoding_step_{step}", "center") or 0 for step in (1, 2)]
        separate = first.word("calibrationMode") in ("separate", "external")
        # siemens_to_ismrmrd copies the samples and the directions as they are.
        is_siemens = "siemens" in self.word("systemVendor").lower()
        return Encoding(
            next(matrices), next(matrices), next(extents), next(extents), centres, separate, is_siemens, trajectory
        )


def tables(archive: Archive) -> list[str]:
    found = [name for name, table in archive.tables.items() if {"head", "traj", "data"} <= set(table.dtype.names)]
    return sorted(found, key=natural_order)


def readouts(archive: Archive, wanted: str | None) -> Readouts:
    """The readouts of the group named `wanted`, or else of the last: adjustment scans come before the scan itself."""
    groups = {name.rpartition("/")[0]: name for name in tables(archive)}
    listing = ", ".join(repr(group[:40]) for group in list(groups)[:12])
    group = list(groups)[-1] if wanted is None else wanted.strip("/").removesuffix("/data")
    if group not in groups:
        raise InputError(f"it has no measurement {group[:40]!r}. It holds {listing}.")
    encoding = (header := Header.of(archive, group) or Header("")).encoding()
    table = archive.tables[groups[group]]
    check_count(len(table))
    notes = (_MEASUREMENT(group=group[:40], listing=listing),) if len(groups) > 1 else ()
    heads = _heads(archive.file, groups[group], version_of(archive.file))
    if "pulseq" in header.word("measurementInformation").lower() and encoding.assumes_forward_fft:
        heads = heads.copy()
        heads["directions"] = 0  # they are the scanner's, and a Pulseq sequence may encode along any others
    return Readouts(heads, functools.partial(_samples, table), encoding, notes, functools.partial(_places, table))


@functools.lru_cache(maxsize=2)
def _heads(file: Path, name: str, version: object) -> np.ndarray:
    """The headers of all the readouts. They cost a pass over the file, so they are cached for its other slices."""
    with open_arrays(file) as archive:
        table = archive.tables[name]
        # Whole rows are read in batches: asking HDF5 for the headers alone loads every readout, and never frees it.
        return np.concatenate([_converted(table[at : at + _AT_ONCE]["head"]) for at in range(0, len(table), _AT_ONCE)])


def _converted(given: np.ndarray) -> np.ndarray:
    def flagged(*flags: int) -> np.ndarray:
        return given["flags"] & np.uint64(sum(1 << flag - 1 for flag in flags)) != 0

    heads, usable = np.zeros(len(given), HEAD), ~flagged(*_NOT_IMAGING) & (given["encoding_space_ref"] == 0)
    heads["noise"], heads["reversed"] = flagged(_NOISE), flagged(_REVERSED)
    heads["calibration"] = usable & flagged(_CALIBRATION)
    heads["imaging"] = usable & (~flagged(_CALIBRATION) | flagged(_ALSO_IMAGING))
    for name, counter in _COUNTERS.items():
        heads[name] = given["idx"][counter]
    heads["coils"], heads["position"] = given["active_channels"], given["position"]
    heads["samples"] = given["number_of_samples"].astype(int) - given["discard_pre"] - given["discard_post"]
    heads["centre"] = given["center_sample"].astype(int) - given["discard_pre"]
    heads["directions"] = np.stack([given[f"{name}_dir"] for name in ("read", "phase", "slice")], 1)
    return heads


def _samples(table: Any, numbers: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(numbers), _AT_ONCE):
        for row in table[numbers[start : start + _AT_ONCE]]:
            head = row["head"]
            values = np.asarray(row["data"], "<f4").view("<c8").reshape(head["active_channels"], -1)
            yield values[:, head["discard_pre"] : values.shape[1] - int(head["discard_post"])]


def _places(table: Any, numbers: np.ndarray) -> np.ndarray | None:
    found = []
    for start in range(0, len(numbers), _AT_ONCE):
        for row in table[numbers[start : start + _AT_ONCE]]:
            head, values = row["head"], np.asarray(row["traj"], "<f4")
            if (axes := int(head["trajectory_dimensions"])) < 2:
                return None
            if len(values) != axes * (count := int(head["number_of_samples"])):
                raise InputError("its trajectory does not match its data: a readout needs one place for each sample.")
            found.append(values.reshape(count, axes)[head["discard_pre"] : count - int(head["discard_post"]), :3])
    return np.moveaxis(np.array(found, float), -1, 0)
