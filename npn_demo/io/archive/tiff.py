"""TIFF, with what ImageJ, OME or tifffile say about its pages: their axes, and the size of a voxel."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from ...core.errors import InputError
from ..axes import Picker
from ..levels import check_pixels, stored_picture
from ..scan import Placement, Scan, length_unit
from .base import DAMAGED, Archive
from .pictures import CONVERTED, open_picture, pillow_values, upright, usable_profile

_AXES = {"Z": "slice", "T": "frame", "C": "channel"}
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_NO_CALIBRATION = (1, 72, 96)
"""Dots per inch that programs write when they know of none."""


def open_tiff(archive: Archive) -> None:
    """(pages, H, W), or (H, W) for one page. A single page in colour is read as a picture."""
    tiff = archive.closing.enter_context(tifffile.TiffFile(archive.file))
    first = tiff.pages.first
    archive.check_size(first.nbytes)
    pages = [page for page in tiff.pages if page.shape == first.shape]
    if max(np.add(pages[-1].dataoffsets, pages[-1].databytecounts)) > tiff.filehandle.size:
        raise InputError(DAMAGED)
    if len(pages) > 1:
        archive.add_planes("data", pages, first.shape, first.dtype, lambda page, index: page.asarray()[index].copy())
    elif first.photometric == tifffile.PHOTOMETRIC.MINISBLACK and not any(first.extrasamples):
        series = tiff.series[0]  # ImageJ describes a large stack in its first page alone
        if series.dataoffset is None or series.ndim < 3:
            archive.check_size(series.nbytes)
            archive.add("data", series.shape, series.dtype, lambda index: series.asarray()[index])
        else:
            archive.hold("data", tifffile.memmap(archive.file, mode="r"))
    elif first.dtype is not None and first.dtype.kind in "fc":
        archive.add("data", first.shape, first.dtype, lambda index: first.asarray()[index])
    else:
        archive.check_size(math.prod(first.shape))
        open_picture(archive)


def decode(file: Path, pick: Picker, most: int) -> Scan:
    """One page, channel and depth of a TIFF, upright."""
    kinds = tifffile.PHOTOMETRIC
    with tifffile.TiffFile(file) as tiff:
        numbers = pick.once("pages", lambda: [n for n, page in enumerate(tiff.pages) if not page.aspage().is_reduced])
        numbers, first = numbers or [*range(len(tiff.pages))], tiff.pages.first
        axes = _page_axes(tiff, len(numbers))
        *taken, depth, channel = pick.among([*axes, ("slice", first.imagedepth), ("channel", _channels_in(first))])
        index = int(np.ravel_multi_index(taken, [count for _, count in axes]))
        page = tiff.pages[numbers[min(index, len(numbers) - 1)]].aspage()
        check_pixels(page.imagewidth, page.imagelength * page.imagedepth * -(-page.samplesperpixel // 4), most=most)
        if index < len(numbers):
            values = page.asarray(squeeze=False)
        else:  # ImageJ's layout allows one header for all the pages
            kind, start = np.dtype(page.dtype).newbyteorder(tiff.byteorder), page.dataoffsets[0] + index * page.nbytes
            values = np.memmap(file, kind, "r", start, page.shaped).astype(page.dtype)
        values = values[0, depth] if len(values) == 1 else np.moveaxis(values[:, depth, ..., 0], 0, -1)
        if page.photometric == kinds.PALETTE and page.colormap is not None:
            values = (page.colormap.T >> (8 * (page.colormap.max() > 255))).astype(np.uint8)[values[..., 0].astype(int)]
        elif page.photometric in (kinds.SEPARATED, kinds.YCBCR, kinds.CIELAB):
            with Image.open(file, formats=["TIFF"]) as picture:  # Pillow converts these, and turns them upright
                picture.seek(numbers[index])
                return stored_picture(
                    pillow_values(picture, file), CONVERTED(mode=picture.mode), placement=_voxel_of(tiff)
                )
        elif _channels_in(page) > 1:
            values = values[..., [channel]]
        elif 1 < page.bitspersample < 8:
            values = values / (2**page.bitspersample - 1)
        if page.extrasamples[:1] == (tifffile.EXTRASAMPLE.ASSOCALPHA,) and values.dtype.kind == "u":
            full, alpha = np.iinfo(values.dtype).max, values[..., -1:]
            plain = np.minimum(values[..., :-1], alpha) * (np.float32(full) / np.maximum(alpha, 1))
            values = np.concatenate([plain.round().astype(values.dtype), alpha], -1)
        values, turned = upright(
            np.abs(values) if values.dtype.kind == "c" else values, page.tags.valueof("Orientation")
        )
        return stored_picture(
            values,
            *turned,
            inverted=page.photometric == kinds.MINISWHITE,
            profile=usable_profile(first.iccprofile),
            placement=_voxel_of(tiff),
        )


def _channels_in(page: tifffile.TiffPage) -> int:
    """How many separate images a page holds as samples. Colour, with or without alpha, is one image."""
    is_grey = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
    return page.samplesperpixel if page.samplesperpixel > 4 or (is_grey and not any(page.extrasamples)) else 1


def _ome_pixels(description: str) -> dict[str, str]:
    """The attributes of the first image in an OME description."""
    element = re.search(r"<(?:\w+:)?Pixels\s[^>]{0,4000}>", description)
    return dict(re.findall(r"(\w+)=[\"']([^\"']*)", element[0])) if element else {}


def _page_axes(tiff: tifffile.TiffFile, pages: int) -> list[tuple[str, int]]:
    """The axes along which the pages run, the slowest first. A description that does not fit the pages is ignored."""
    first, axes = tiff.pages.first, []
    if imagej := tiff.imagej_metadata:
        axes = [(name, int(imagej.get(f"{name}s", 1))) for name in ("frame", "slice", "channel")]
    elif ome := _ome_pixels(first.description):
        sizes = {letter: int(ome.get(f"Size{letter}", 1)) for letter in _AXES}
        sizes["C"] = max(1, sizes["C"] // first.samplesperpixel)
        axes = [(_AXES[letter], sizes[letter]) for letter in ome.get("DimensionOrder", "XYZCT")[:1:-1]]
        axes.insert(0, ("position", max(1, pages // max(1, math.prod(sizes.values())))))
    elif first.shaped_description:
        shaped = tifffile.tifffile.shaped_description_metadata(first.shaped_description)
        lead = list(shaped["shape"])[: -first.ndim]
        usual = ["frame"] * (len(lead) - 1) + ["page"]
        letters = shaped.get("axes") or "Q" * len(lead)
        axes = [
            (_AXES.get(letter, name), int(count)) for letter, name, count in zip(letters, usual, lead, strict=False)
        ]
    count = math.prod(count for _, count in axes)
    has_one_header = pages == 1 and first.is_final and 0 < count * first.nbytes < tiff.filehandle.size
    return axes if axes and (count == pages or has_one_header) else [("page", pages)]


def _voxel_of(tiff: tifffile.TiffFile) -> Placement | None:
    """The size of a voxel, if the file is calibrated."""
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    ome, (across, down) = _ome_pixels(page.description), page.resolution
    stated: list[tuple[Any, Any]]
    if "PhysicalSizeX" in ome:
        stated = [(ome.get(f"PhysicalSize{axis}", 0), ome.get(f"PhysicalSize{axis}Unit", "um")) for axis in "YXZ"]
    elif across > 0 and down > 0:
        unit = imagej.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit)
        if unit == "inch" and across in _NO_CALIBRATION:
            return None
        # ImageJ leaves out a spacing of 1.
        step = imagej.get("spacing", int("unit" in imagej and "slices" in imagej))
        stated = [(1 / down, imagej.get("yunit", unit)), (1 / across, unit), (step, imagej.get("zunit", unit))]
    else:
        return None
    units = [length_unit(name) for _, name in stated]
    rows, columns, slices = (
        abs(float(size)) * own[1] if own else 0 for (size, _), own in zip(stated, units, strict=True)
    )
    if units[1] is None or not 0 < rows * columns < math.inf:
        return None
    if page.tags.valueof("Orientation") in (5, 6, 7, 8):  # the picture was turned by a quarter
        rows, columns = columns, rows
    seconds = imagej.get("finterval", 0) if imagej.get("tunit", "sec") in ("s", "sec") else 0
    return Placement((rows, columns, slices), unit=units[1], seconds=float(seconds))
