"""Siemens raw files (.dat), from VB on, with twixtools' description of their blocks.

`read_twix` is not used: it reads every sample to list the blocks, prints, and never ends on a block of length zero.
Of the protocol only a few numbers are taken. The rest names the patient, and is never kept.
"""

import ctypes
import functools
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.errors import InputError
from ...core.notes import NoteKind
from ...io.archive import Archive, has_siemens_directory
from ...io.archive.base import DAMAGED, version_of
from .planes import not_modelled
from .readouts import HEAD, Encoding, Readouts, check_count, positive

_COUNTERS = {"line": "Lin", "partition": "Par", "slice": "Sli", "average": "Ave", "echo": "Eco"}
_COUNTERS |= {"cardiac phase": "Phs", "repetition": "Rep", "set": "Set"}
_NOT_IMAGING = ("RTFEEDBACK", "HPFEEDBACK", "REFPHASESTABSCAN", "PHASESTABSCAN", "PHASCOR", "NOISEADJSCAN", "noname60")
_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_CARTESIAN, _THREE_DIMENSIONS, _INTEGRATED_CALIBRATION = 1, 4, 2
_LONGEST_PROTOCOL = 2**24
"""In bytes. It keeps a damaged length from being read as it is."""

_CUT_SHORT = "it is cut short, so a part of the scan is missing. Copy it from the scanner again."
_MEASUREMENT = NoteKind("Took measurement {number} of {count}; --array gives another number.")
_NO_SIZE = NoteKind("The protocol does not describe this sequence's readouts, so the pixels' size is unknown.")
_UNNUMBERED = NoteKind("The readouts have no line numbers, so they were taken in the order of their acquisition.")


def readouts(archive: Archive, wanted: str | None) -> Readouts:
    """The readouts of the measurement numbered `wanted`, from 1, or else of the last: adjustment scans come first."""
    opened = archive.closing.enter_context(archive.file.open("rb"))
    is_new, spans = _measurements(opened, size := archive.file.stat().st_size)
    if wanted is not None and wanted not in map(str, range(1, len(spans) + 1)):
        raise InputError(f"it has no measurement {wanted[:20]!r}. Give a number from 1 to {len(spans)}.")
    number = int(wanted or len(spans))
    start, stated_end = spans[number - 1]
    end = stated_end or size
    opened.seek(start)
    if not 8 <= (length := struct.unpack("<I", opened.read(4))[0]) <= min(_LONGEST_PROTOCOL, end - start):
        raise InputError(_CUT_SHORT if 8 <= length <= _LONGEST_PROTOCOL else DAMAGED)
    protocol = _protocol(opened.read(length - 4).decode("latin-1"))
    encoding = _encoding(protocol)
    blocks, places, has_end_mark = _blocks(archive.file, start + length, end, is_new, version_of(archive.file))
    heads = _converted(blocks)
    if not (stated_end or has_end_mark):
        # A scanner flags its blocks, and always marks the end. Other programs may do neither: count their lines.
        is_a_scanners = _flagged(blocks, "ONLINE", "FIRSTSCANINSLICE").any()
        if is_a_scanners or heads["line"].max(initial=-1) + 1 < max(encoding.matrix[1], 1):
            raise InputError(_CUT_SHORT)
    notes = [_MEASUREMENT(number=number, count=len(spans))] if len(spans) > 1 else []
    if (imaging := heads["imaging"]).any():
        centres = [int(blocks[name][imaging][0]) for name in ("CenterLin", "CenterPar")]
        encoding = replace(encoding, centres=centres)
        if "pulseq" in protocol.get("tSequenceFileName", "").lower() or heads["samples"][imaging].max() > max(
            encoding.matrix[0], 1
        ):
            encoding = Encoding(
                centres=centres, separate_calibration=encoding.separate_calibration, trajectory=encoding.trajectory
            )
            notes.append(_NO_SIZE())
        if not (heads["line"].any() or heads["partition"].any()):
            heads["line"][imaging] = np.arange(imaging.sum())
            heads["directions"] = 0  # the lines may run either way
            notes.append(_UNNUMBERED())
    return Readouts(heads, functools.partial(_samples, opened, is_new, places), encoding, tuple(notes))


def _measurements(opened: IO[bytes], size: int) -> tuple[bool, list[tuple[int, int | None]]]:
    """Whether the file is from VD or later, and where each measurement starts and, if the file says, ends."""
    from twixtools.hdr_def import MultiRaidFileHeader

    if not has_siemens_directory(start := opened.read(MultiRaidFileHeader.itemsize)):
        return False, [(0, None)]
    if len(start) < MultiRaidFileHeader.itemsize:
        raise InputError(_CUT_SHORT)
    directory = np.frombuffer(start, MultiRaidFileHeader)[0]
    entries = directory["entry"][: directory["hdr"]["count_"]]
    spans = [(int(at), int(at) + int(length) if length else None) for at, length in entries[["off_", "len_"]]]
    if any((end or start + 4) > size for start, end in spans):
        raise InputError(_CUT_SHORT)
    return True, spans


def _protocol(text: str) -> dict[str, str]:
    """The settings with which the scan ran, from the section MeasYaps. Other sections have the same form."""
    lines = text.partition("MeasYaps\x00")[2].partition("### ASCCONV END")[0].splitlines()
    return {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}


def _encoding(protocol: dict[str, str]) -> Encoding:
    def whole(key: str, default: int = 0) -> int:
        word = re.match(r"0x[\da-fA-F]{1,4}\b|[1-9]\d{0,5}\b", protocol.get(key, ""))
        return int(word[0], 0) if word else default

    if (bands := whole("sSliceAcceleration.lMultiBandFactor")) > 1:
        raise not_modelled(f"multiband, with {bands} slices in each readout")
    if re.search(r"ep2d|ep_seg", protocol.get("tSequenceFileName", "")):
        raise not_modelled("EPI")
    high, wide, deep = (
        positive(protocol.get(f"sSliceArray.asSlice[0].{key}", ""))
        for key in ("dReadoutFOV", "dPhaseFOV", "dThickness")
    )
    wider, deeper = (
        1 + positive(protocol.get(f"sKSpace.d{key}OversamplingForDialog", "")) for key in ("Phase", "Slice")
    )
    base, is_3d = whole("sKSpace.lBaseResolution"), whole("sKSpace.ucDimension") == _THREE_DIMENSIONS
    partitions, slices = (whole(f"sKSpace.l{key}") if is_3d else 1 for key in ("Partitions", "ImagesPerSlab"))
    deeper = max(deeper, partitions / slices if slices else 1)
    return Encoding(
        (2 * base, whole("sKSpace.lPhaseEncodingLines"), partitions),
        (base, round(base * wide / high) if high else 0, slices),
        (2 * high, wide * wider, deep * deeper if is_3d else deep),
        (high, wide, deep),
        separate_calibration=whole("sPat.ucRefScanMode") > _INTEGRATED_CALIBRATION,
        assumes_forward_fft=True,
        trajectory=_TRAJECTORIES.get(whole("sKSpace.ucTrajectory", _CARTESIAN), "other"),
    )


@functools.lru_cache(maxsize=2)
def _blocks(file: Path, start: int, end: int, is_new: bool, version: object) -> tuple[np.ndarray, np.ndarray, bool]:
    """The header of each block of samples, its place in the file, and whether the mark of the scan's end follows."""
    from twixtools.mdh_def import Channel_header, Scan_header, VB17_header, get_dma_len, is_flag_set

    kind = Scan_header if is_new else VB17_header
    size, found, places = ctypes.sizeof(kind), bytearray(), list[int]()
    with file.open("rb", buffering=0) as opened:
        while start + size <= end:
            opened.seek(start)
            head = kind.from_buffer_copy(raw := opened.read(size))
            if is_flag_set(head, "ACQEND"):
                return np.frombuffer(found, np.dtype(kind)), np.array(places, int), True
            if is_flag_set(head, "SYNCDATA"):
                length = int(get_dma_len(head))
            else:
                channel = 8 * head.SamplesInScan + (ctypes.sizeof(Channel_header) if is_new else size)
                length = (size * is_new + head.UsedChannels * channel) * bool(head.UsedChannels)
                found += raw
                places.append(start)
                check_count(len(places))
            if length < size:
                raise InputError(DAMAGED)
            start += length
    if start > end:
        raise InputError(_CUT_SHORT)
    return np.frombuffer(found, np.dtype(kind)), np.array(places, int), False


def _flagged(blocks: np.ndarray, *names: str) -> np.ndarray:
    from twixtools.mdh_def import mask_id

    return blocks["EvalInfoMask"] & np.uint64(sum(1 << mask_id.index(name) for name in names)) != 0


def _converted(blocks: np.ndarray) -> np.ndarray:
    flagged = functools.partial(_flagged, blocks)
    heads, usable = np.zeros(len(blocks), HEAD), ~flagged(*_NOT_IMAGING)
    heads["noise"], heads["reversed"] = flagged("NOISEADJSCAN"), flagged("REFLECT")
    heads["calibration"] = usable & flagged("PATREFSCAN")
    heads["imaging"] = usable & (~flagged("PATREFSCAN") | flagged("PATREFANDIMASCAN"))
    for name, counter in _COUNTERS.items():
        heads[name] = blocks["Counter"][counter]
    heads["coils"], heads["samples"], heads["centre"] = (
        blocks[name] for name in ("UsedChannels", "SamplesInScan", "CenterCol")
    )
    heads["position"] = np.stack([blocks["SliceData"]["SlicePos"][name] for name in ("Sag", "Cor", "Tra")], 1)
    turns = blocks["SliceData"]["Quaternion"]
    if (known := abs(np.linalg.norm(turns.clip(-2, 2), axis=1) - 1) < 0.01).any():
        # The rotation's columns are the lines, the readout and the slices.
        matrices = Rotation.from_quat(turns[known][:, [1, 2, 3, 0]]).as_matrix()
        heads["directions"][known] = matrices.transpose(0, 2, 1)[:, [1, 0, 2]]
    return heads


def _samples(opened: IO[bytes], is_new: bool, places: np.ndarray, numbers: np.ndarray) -> Iterator[np.ndarray]:
    from twixtools.mdb import Mdb

    for place in places[numbers]:
        opened.seek(place)
        yield np.array(Mdb(opened, is_new).data)
