"""The table of picture formats, with the decoders for TIFF and for all that Pillow reads.

A decoder takes a file, a `Picker` and a limit on pixels, and returns a `stored_picture`.
"""

import io
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageCms, ImageFile

from ..core.errors import InputError
from ..core.limits import PIXELS
from ..core.notes import Note, NoteKind
from .axes import Picker
from .colour_depth import colour_tags, deep_values
from .levels import check_pixels, stored_picture
from .scan import Scan

# Our own limit is checked before any pixel is decoded, and is a little above the size at which Pillow warns.
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)

_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "AVIF", "HEIF", "TIFF", "PPM", "JPEG2000")
_ORIENTATION, _PROFILE = 0x0112, 34675
"""TIFF and EXIF tags."""
_MOST_ANIMATION_PIXELS = 5 * PIXELS
"""To reach a frame, Pillow decodes all those before it."""
_TURNED = NoteKind("Turned upright, as the file says.")
_CONVERTED = NoteKind("Converted from {mode}.")


def _upright(values: np.ndarray, orientation: object) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Undo an EXIF orientation."""
    turns = {2: 0, 3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}
    if not isinstance(orientation, int) or orientation not in turns:
        return values, ()
    mirrored = values[:, ::-1] if orientation in (2, 4, 5, 7) else values
    return np.rot90(mirrored, turns[orientation]), (_TURNED(),)


def _usable(profile: object) -> bytes | None:
    """An ICC profile, unless it is for CMYK or Lab: those are converted on reading, so it no longer applies."""
    return profile if isinstance(profile, bytes) and profile[16:20] in (b"RGB ", b"GRAY") else None


def _read_with_pillow(file: Path, pick: Picker, most: int) -> Scan:
    import pillow_heif

    pillow_heif.register_heif_opener()
    try:
        picture = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(f"it declares more than the limit of {PIXELS // 10**6} megapixels. Shrink it.") from None
    with picture:
        check_pixels(*picture.size, most=most)
        # A phone's JPEG or HEIC may carry depth maps and previews beside the photo.
        count = 1 if picture.format in ("MPO", "HEIF") else getattr(picture, "n_frames", 1)
        index = pick.numbered("frame", count)
        if index * picture.width * picture.height > _MOST_ANIMATION_PIXELS:
            raise InputError(f"frame {index + 1} lies too deep in so large an animation. Save it on its own.")
        if index:
            picture.seek(index)
        values, notes = _upright(_values(picture, file), picture.getexif().get(_ORIENTATION))
        if picture.mode == "CMYK":
            notes += (_CONVERTED(mode="CMYK"),)
        profile = _usable(picture.info.get("icc_profile"))
        return stored_picture(values, *notes, profile=profile, colour_tags=colour_tags(picture, file))


def _values(picture: ImageFile.ImageFile, file: Path) -> np.ndarray:
    """The pixels of Pillow's current frame, as grey or RGB, with any alpha, at their full depth."""
    if (deep := deep_values(picture, file)) is not None:
        return deep
    if picture.mode.startswith(("I", "F")):
        return np.asarray(picture)
    if picture.mode == "CMYK" and (profile := picture.info.get("icc_profile")):
        try:
            srgb = ImageCms.createProfile("sRGB")
            return np.asarray(ImageCms.profileToProfile(picture, io.BytesIO(profile), srgb, outputMode="RGB"))
        except ImageCms.PyCMSError:
            pass  # a broken profile still leaves the plain conversion
    grey = picture.mode in ("1", "L", "LA")
    return np.asarray(picture.convert(("L" if grey else "RGB") + ("A" if picture.has_transparency_data else "")))


def _read_tiff(file: Path, pick: Picker, most: int) -> Scan:
    import tifffile

    from .tiff import channels_in, page_axes, voxel_of

    kinds = tifffile.PHOTOMETRIC
    with tifffile.TiffFile(file) as tiff:
        numbers = pick.once("pages", lambda: [n for n, page in enumerate(tiff.pages) if not page.aspage().is_reduced])
        numbers, first = numbers or [*range(len(tiff.pages))], tiff.pages.first
        axes = page_axes(tiff, len(numbers))
        *taken, depth, channel = pick.among([*axes, ("slice", first.imagedepth), ("channel", channels_in(first))])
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
                return stored_picture(_values(picture, file), _CONVERTED(mode=picture.mode), placement=voxel_of(tiff))
        elif channels_in(page) > 1:
            values = values[..., [channel]]
        elif 1 < page.bitspersample < 8:
            values = values / (2**page.bitspersample - 1)
        if page.extrasamples[:1] == (tifffile.EXTRASAMPLE.ASSOCALPHA,) and values.dtype.kind == "u":
            full, alpha = np.iinfo(values.dtype).max, values[..., -1:]
            plain = np.minimum(values[..., :-1], alpha) * (np.float32(full) / np.maximum(alpha, 1))
            values = np.concatenate([plain.round().astype(values.dtype), alpha], -1)
        values, turned = _upright(
            np.abs(values) if values.dtype.kind == "c" else values, page.tags.valueof(_ORIENTATION)
        )
        return stored_picture(
            values,
            *turned,
            inverted=page.photometric == kinds.MINISWHITE,
            profile=_usable(first.tags.valueof(_PROFILE)),
            placement=voxel_of(tiff),
        )


def _is_tiff(start: bytes) -> bool:
    return start[:4] in (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")


def is_dicom(start: bytes) -> bool:
    """Old files have no preamble, and begin with a tag of group 2 or 8."""
    return start[128:132] == b"DICM" or (start[:2] in (b"\x08\x00", b"\x02\x00") and start[3:4] == b"\x00")


def _read_dicom(file: Path, pick: Picker, most: int) -> Scan:
    from .dicom import read_dicom  # pydicom is slow to load

    return read_dicom(file, pick, most)


DECODERS: dict[str, tuple[Callable[[bytes], bool], Callable[[Path, Picker, int], Scan]]] = {
    "dicom": (is_dicom, _read_dicom),
    "tiff": (_is_tiff, _read_tiff),
    "pillow": (lambda start: True, _read_with_pillow),
}
"""For each format, a test of a file's first bytes, and a decoder. The first test that passes decides."""


def decode_picture(file: Path, pick: Picker | None = None, most: int = PIXELS) -> Scan:
    """A picture's stored values, (H, W, C). Raises Pillow's `UnidentifiedImageError` for an unknown format."""
    with file.open("rb") as opened:
        start = opened.read(4096)
    decoder = next(decoder for fits, decoder in DECODERS.values() if fits(start))
    return decoder(file, pick or Picker(), most)
