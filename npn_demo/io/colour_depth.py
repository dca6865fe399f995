"""What Pillow leaves behind when it decodes a picture: colour of over 8 bits, and the tags on its colour space."""

import struct
from pathlib import Path

import numpy as np
from PIL import ImageFile

_PNG_TAGS = (b"cICP", b"sRGB", b"gAMA", b"cHRM")
_LONGEST_TAG = 32
"""In bytes, that of cHRM."""
_PLAIN_PRIMARIES = (1, 2)
"""ITU-T H.273's codes for those of sRGB, and for unspecified ones."""


def deep_values(picture: ImageFile.ImageFile, file: Path) -> np.ndarray | None:
    """The pixels as 16-bit integers, if the file holds more bits than Pillow keeps. Call it before they are loaded."""
    import imagecodecs
    import pillow_heif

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


def colour_tags(picture: ImageFile.ImageFile, file: Path) -> tuple[bytes, ...]:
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
