"""ISMRMRD: a list of readouts, each with flags and counters. They are laid out as (coils, readout, phase)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..archive import Archive
from ..recording import Recording
from .axes import SIDES, check_grid, choose
from .fourier import blurred_images, combined, slice_weights
from .header import Header

_NOISE, _CALIBRATION, _ALSO_IMAGING, _REVERSED = 19, 20, 21, 22
_NOT_IMAGING = (_NOISE, 23, 24, 26, 27, 28, 29, 30, 31)
"""Noise, navigators, phase correction, feedback, dummy scans, surface-coil scans and phase stabilisation."""
_SERIES = {"contrast": "echo", "phase": "cardiac phase", "repetition": "repetition", "set": "set"}
_MOST_READOUTS = 1_000_000
_MOST_NOISE_READOUTS = 256
_AT_ONCE = 256


def tables(archive: Archive) -> list[str]:
    return [name for name, table in archive.tables.items() if {"head", "traj", "data"} <= set(table.dtype.names)]


def _flagged(heads: np.ndarray, *flags: int) -> np.ndarray:
    return heads["flags"] & np.uint64(sum(1 << flag - 1 for flag in flags)) != 0


def _readouts(table: Any, numbers: np.ndarray) -> Iterator[np.ndarray]:
    """The samples of each of these acquisitions, as (coils, count)."""
    for start in range(0, len(numbers), _AT_ONCE):
        for row in table[numbers[start : start + _AT_ONCE]]:
            head = row["head"]
            values = np.asarray(row["data"], "<f4").view("<c8").reshape(head["active_channels"], -1)
            values = values[:, head["discard_pre"] : values.shape[1] - int(head["discard_post"])]
            yield values[:, ::-1] if _flagged(head, _REVERSED) else values


def read_acquisitions(archive: Archive, name: str, wanted: int | None) -> Recording:
    table, header = archive.tables[name], Header.of(archive) or Header("")
    if len(table) > _MOST_READOUTS:
        raise InputError(f"it holds more than the limit of {_MOST_READOUTS:,} readouts. Save one slice.")
    if (trajectory := header.word("trajectory")) not in ("", "cartesian"):
        raise InputError(f"its trajectory is {trajectory[:20]!r}, and only Cartesian scans are read. Grid it first.")
    # Whole rows are read in batches: asking HDF5 for the headers alone loads every readout, and never frees it.
    heads = np.concatenate([table[start : start + _AT_ONCE]["head"].copy() for start in range(0, len(table), _AT_ONCE)])
    usable = ~_flagged(heads, *_NOT_IMAGING) & (heads["encoding_space_ref"] == 0)
    reference = _flagged(heads, _CALIBRATION) & ~_flagged(heads, _ALSO_IMAGING)
    if not (usable & ~reference).any():
        raise InputError("it holds only noise or calibration scans. Give the file with the imaging scan.")
    counters, notes = heads["idx"], []
    depth = len(np.unique(counters["kspace_encode_step_2"][usable]))
    slices = np.unique(counters["slice"][usable & ~reference])
    position, said = choose(len(slices), wanted if depth == 1 else None, "slice" if depth == 1 else "slab")
    usable &= counters["slice"] == slices[position]
    separate = header.word("calibrationMode") in ("separate", "external")
    for counter, word in _SERIES.items():
        values = np.unique(counters[counter][usable & ~reference])
        usable &= (counters[counter] == values[0]) | (reference & separate)
        notes += choose(len(values), None, word)[1]
    imaging = usable & ~(reference & separate)
    grid = _Grid.of(header, heads, imaging, wanted)
    kspace = grid.fill(table, heads, np.flatnonzero(imaging))
    if (averages := len(np.unique(counters["average"][imaging]))) > 1:
        notes.append(f"Took the mean of {averages} averages.")
    maps = None
    if separate and (usable & reference).any():
        images = blurred_images(grid.fill(table, heads, np.flatnonzero(usable & reference)))
        maps = (images / np.maximum(combined(images), 1e-300)).astype(np.complex64)
        notes.append("Made the coil maps from the file's separate calibration scan.")
    noisy = np.flatnonzero(_flagged(heads, _NOISE) & (heads["active_channels"] == len(kspace)))
    noise = np.hstack(list(_readouts(table, noisy[:_MOST_NOISE_READOUTS]))) if len(noisy) else None
    return Recording(
        kspace[None],
        coil_maps=maps,
        noise_scan=noise,
        field_of_view=None if grid.across_readout else header.field_of_view,
        slices=len(slices) if depth == 1 else len(grid.weights),
        notes=(*said, *grid.notes, *notes),
    )


@dataclass(frozen=True)
class _Grid:
    """Where each readout goes. A 3-D scan becomes one slice by a weighted sum along a fully sampled axis."""

    shape: tuple[int, int, int, int]
    """Coils, readout, and the two phase encodings."""
    offsets: tuple[int, int]
    across_readout: bool
    weights: np.ndarray
    notes: list[str]

    @classmethod
    def of(cls, header: Header, heads: np.ndarray, chosen: np.ndarray, wanted: int | None) -> "_Grid":
        own = heads[chosen]
        lines = [own["idx"][f"kspace_encode_step_{step}"].astype(int) for step in (1, 2)]
        sides, offsets = [], []
        for step, (axis, numbers) in enumerate(zip("yz", lines, strict=True), 1):
            side = max(header.size("encodedSpace", axis), int(numbers.max()) + 1) if np.ptp(numbers) else 1
            centre = header.number("encodingLimits", f"kspace_encoding_step_{step}", "center")
            offset = -int(numbers[0]) if side == 1 else side // 2 - centre if centre else 0
            offsets.append(offset if 0 <= numbers.min() + offset <= numbers.max() + offset < side else 0)
            sides.append(side)
        counts = own["number_of_samples"].astype(int) - own["discard_pre"] - own["discard_post"]
        coils, readout = int(own["active_channels"].max()), max(header.size("encodedSpace", "x"), int(counts.max()))
        check_grid(coils, readout, sides[0])
        if sides[1] > SIDES[1]:
            check_grid(coils, *sides)
        planes = np.unique(lines[1])
        whole = len(np.unique(lines, axis=1)[0]) == len(np.unique(lines[0])) * len(planes)
        across = not whole or bool((np.diff(planes) > 1).any())
        count = readout if across else sides[1]
        position, notes = choose(count, wanted if count > 1 else None)
        notes += ["This is a 3-D scan, so it was first transformed along a fully sampled axis."] * (count > 1)
        shape = (coils, readout, sides[0], sides[1])
        return cls(shape, (offsets[0], offsets[1]), across, slice_weights(count, position), notes)

    def fill(self, table: Any, heads: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Readouts of the same line are averaged."""
        coils, readout, *sides = self.shape
        own = heads[numbers]
        lines, planes = (own["idx"][f"kspace_encode_step_{n}"].astype(int) + self.offsets[n - 1] for n in (1, 2))
        repeats = np.zeros(sides, np.float32)
        np.add.at(repeats, (lines, planes), 1)
        kspace = np.zeros((coils, *sides) if self.across_readout else (coils, readout, sides[0]), np.complex64)
        for head, line, plane, values in zip(own, lines, planes, _readouts(table, numbers), strict=True):
            centre, spare = int(head["center_sample"]) - int(head["discard_pre"]), readout - values.shape[1]
            start = min(max(readout // 2 - centre, 0), spare) if centre > 0 else spare // 2
            span, values = slice(start, start + values.shape[1]), values / repeats[line, plane]
            if self.across_readout:
                kspace[:, line, plane] += values @ self.weights[span]
            else:
                kspace[:, span, line] += values * self.weights[plane]
        return kspace
