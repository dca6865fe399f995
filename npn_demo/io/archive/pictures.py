"""All the pictures that Pillow reads, with what it leaves out: colour of over 8 bits, and tags on the colour space."""

import io
import struct
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
from PIL import ExifTags, Image, ImageCms, ImageFile, UnidentifiedImageError

from ...core.errors import InputError
from ...core.files import check_file
from ...core.limits import FILE_BYTES, PIXELS
from ...core.notes import Note, NoteKind
from ..axes import Picker
from ..levels import check_pixels, stored_picture
from ..scan import Scan
from . import UNKNOWN, decode_picture
from .base import Archive

# Our own limit is checked before any pixel is decoded, and is a little above the size at which Pillow warns.
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)
pillow_heif.register_heif_opener()

_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "AVIF", "HEIF", "TIFF", "PPM", "JPEG2000")
_MOST_ANIMATION_PIXELS = 5 * PIXELS
"""To reach a frame, Pillow decodes all those before it."""
_TURNED = NoteKind("Turned upright, as the file says.")
CONVERTED = NoteKind("Converted from {mode}.")

_PNG_TAGS = (b"cICP", b"sRGB", b"gAMA", b"cHRM")
_LONGEST_TAG = 32
"""In bytes, that of cHRM."""
_PLAIN_PRIMARIES = (1, 2)
"""ITU-T H.273's codes for those of sRGB, and for unspecified ones."""


def upright(values: np.ndarray, orientation: object) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Undo an EXIF orientation."""
    turns = {2: 0, 3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}
    if not isinstance(orientation, int) or orientation not in turns:
        return values, ()
    mirrored = values[:, ::-1] if orientation in (2, 4, 5, 7) else values
    return np.rot90(mirrored, turns[orientation]), (_TURNED(),)


def usable_profile(profile: object) -> bytes | None:
    """An ICC profile, unless it is for CMYK or Lab: those are converted on reading, so it no longer applies."""
    return profile if isinstance(profile, bytes) and profile[16:20] in (b"RGB ", b"GRAY") else None


def decode(file: Path, pick: Picker, most: int) -> Scan:
    """One frame of a picture, upright."""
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
        values, notes = upright(pillow_values(picture, file), picture.getexif().get(ExifTags.Base.Orientation))
        if picture.mode == "CMYK":
            notes += (CONVERTED(mode="CMYK"),)
        profile = usable_profile(picture.info.get("icc_profile"))
        return stored_picture(values, *notes, profile=profile, colour_tags=_colour_tags(picture, file))


def pillow_values(picture: ImageFile.ImageFile, file: Path) -> np.ndarray:
    """The pixels of Pillow's current frame, as grey or RGB, with any alpha, at their full depth."""
    if (deep := _deep_values(picture, file)) is not None:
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


def open_picture(archive: Archive) -> None:
    """Enter a picture as one plane: its brightness, over a black background."""
    try:
        decoded = decode_picture(check_file(archive.file, FILE_BYTES), None, archive.most_pixels)
    except UnidentifiedImageError:
        raise InputError(UNKNOWN) from None
    values = decoded.y
    if values.shape[2] in (2, 4):
        plane, alpha = values[..., :-1].mean(axis=2, dtype=np.float32), values[..., -1].astype(np.float32)
        # Strokes on a transparent ground count, even black ones.
        return archive.hold("data", plane * alpha if (plane * alpha).any() or alpha.all() else alpha)
    plane = values[..., 0] if values.shape[2] == 1 else values.mean(axis=2, dtype=np.float32)
    return archive.hold("data", float(values.max()) - plane.astype(np.float32) if decoded.inverted else plane)


def _deep_values(picture: ImageFile.ImageFile, file: Path) -> np.ndarray | None:
    """The pixels as 16-bit integers, if the file holds more bits than Pillow keeps. Call it before they are loaded."""
    if picture.format == "PNG" and any(";16" in str(tile.args) for tile in picture.tile):
        return imagecodecs.png_decode(file.read_bytes())
    if picture.format == "HEIF" and picture.info["bit_depth"] > 8:
        return np.array(pillow_heif.open_heif(file, convert_hdr_to_8bit=False))
    if picture.format == "PPM" and picture.mode == "RGB" and (tile := picture.tile[0]).codec_name == "ppm":
        assert isinstance(tile.args, tuple)
        if (white := tile.args[-1]) > 255:
            values = np.fromfile(file, ">u2", 3 * picture.width * picture.height, offset=tile.offset)
            return _widened(values.reshape(picture.height, picture.width, 3), white)
    if picture.format in ("AVIF", "JPEG2000") and picture.mode[0] in "RL" and getattr(picture, "n_frames", 1) == 1:
        decode = imagecodecs.avif_decode if picture.format == "AVIF" else imagecodecs.jpeg2k_decode
        if (values := decode(file.read_bytes())).dtype == np.uint16 and (peak := np.asarray(picture).max()):
            # Neither library tells the depth, but Pillow's values are these, cut to 8 bits.
            return _widened(values, 2 ** round(8 + np.log2(values.max() / peak)) - 1)
    return None


def _widened(values: np.ndarray, white: int) -> np.ndarray:
    return np.rint(np.minimum(values * np.float32(65535 / white), 65535)).astype(np.uint16)


def _colour_tags(picture: ImageFile.ImageFile, file: Path) -> tuple[bytes, ...]:
    """The colour space, other than by an ICC profile, as PNG's chunks: each a name and its data."""
    if (codes := picture.info.get("nclx_profile")) and codes["color_primaries"] not in _PLAIN_PRIMARIES:
        return (b"cICP" + bytes([codes["color_primaries"], codes["transfer_characteristics"], 0, 1]),)
    if picture.format != "PNG":
        return ()
    tags = {}
    with file.open("rb") as opened:
        opened.seek(8)
        while (head := struct.unpack(">I4s", opened.read(8)))[1] != b"IDAT":
            length, name = head
            end = opened.tell() + length + 4
            if name in _PNG_TAGS and length <= _LONGEST_TAG:
                tags[name] = name + opened.read(length)
            opened.seek(end)
    return tuple(tags.values())
