"""What ImageJ, OME or tifffile say about a TIFF's pages: their axes, and the size of a voxel."""

import math
import re
from typing import Any

import tifffile

from .placement import Placement

_AXES = {"Z": "slice", "T": "frame", "C": "channel"}
_MILLIMETRES = {"m": 1e3, "meter": 1e3, "inch": 25.4, "cm": 10.0, "mm": 1.0, "um": 1e-3, "micron": 1e-3, "nm": 1e-6}
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_NO_CALIBRATION = (1, 72, 96)
"""Dots per inch that programs write when they know of none."""


def channels_in(page: tifffile.TiffPage) -> int:
    """How many separate images a page holds as samples. Colour, with or without alpha, is one image."""
    is_grey = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
    return page.samplesperpixel if page.samplesperpixel > 4 or (is_grey and not any(page.extrasamples)) else 1


def _ome_pixels(description: str) -> dict[str, str]:
    """The attributes of the first image in an OME description."""
    element = re.search(r"<(?:\w+:)?Pixels\s[^>]{0,4000}>", description)
    return dict(re.findall(r"(\w+)=[\"']([^\"']*)", element[0])) if element else {}


def page_axes(tiff: tifffile.TiffFile, pages: int) -> list[tuple[str, int]]:
    """The axes along which the pages run, the slowest first. A description that does not fit the pages is ignored."""
    first, axes = tiff.pages.first, []
    if imagej := tiff.imagej_metadata:
        axes = [(name, int(imagej.get(f"{name}s", 1))) for name in ("frame", "slice", "channel")]
    elif ome := _ome_pixels(first.description):
        sizes = {letter: int(ome.get(f"Size{letter}", 1)) for letter in _AXES}
        sizes["C"] = max(1, sizes["C"] // first.samplesperpixel)
        axes = [(_AXES[letter], sizes[letter]) for letter in ome.get("DimensionOrder", "XYZCT")[:1:-1]]
        axes.insert(0, ("position", max(1, pages // max(1, math.prod(sizes.values())))))
    elif (shaped := _shaped(first)) and (lead := list(shaped["shape"])[: -first.ndim]):
        usual = ["frame"] * (len(lead) - 1) + ["page"]
        letters = shaped.get("axes") or "Q" * len(lead)
        axes = [
            (_AXES.get(letter, name), int(count)) for letter, name, count in zip(letters, usual, lead, strict=False)
        ]
    count = math.prod(count for _, count in axes)
    has_one_header = pages == 1 and first.is_final and 0 < count * first.nbytes < tiff.filehandle.size
    return axes if axes and (count == pages or has_one_header) else [("page", pages)]


def _shaped(page: tifffile.TiffPage) -> dict[str, Any]:
    """What tifffile writes about an array's shape."""
    return tifffile.tifffile.shaped_description_metadata(text) if (text := page.shaped_description) else {}


def _unit(name: object) -> tuple[str, float] | None:
    plain = re.sub(r"µ|μ|\\u00b5|&#181;", "u", str(name).lower()).removesuffix("s")
    return (plain, _MILLIMETRES[plain]) if plain in _MILLIMETRES else None


def voxel_of(tiff: tifffile.TiffFile) -> Placement | None:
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
    units = [_unit(name) for _, name in stated]
    rows, columns, slices = (
        abs(float(size)) * own[1] if own else 0 for (size, _), own in zip(stated, units, strict=True)
    )
    if units[1] is None or not 0 < rows * columns < math.inf:
        return None
    if page.tags.valueof("Orientation") in (5, 6, 7, 8):  # the picture was turned by a quarter
        rows, columns = columns, rows
    seconds = imagej.get("finterval", 0) if imagej.get("tunit", "sec") in ("s", "sec") else 0
    return Placement((rows, columns, slices), unit=units[1], seconds=float(seconds))
