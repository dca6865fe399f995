"""PNG, JPEG, WebP, BMP, GIF, AVIF, HEIC and TIFF."""

import io
import warnings
from pathlib import Path

import numpy as np
import pillow_heif
import tifffile
from PIL import Image, ImageCms, ImageFile

from ..core.errors import InputError
from ..core.limits import PIXELS
from .levels import Decoded, check_pixels, pick_slice

pillow_heif.register_heif_opener()
# Our own limit is checked before any pixel is decoded, and is a little above the size at which Pillow warns.
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)

_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "AVIF", "HEIF", "TIFF", "PPM", "JPEG2000")
_ORIENTATION = 0x0112
_MOST_ANIMATION_PIXELS = 5 * PIXELS


def _upright(values: np.ndarray, orientation: object) -> tuple[np.ndarray, tuple[str, ...]]:
    """Undo an EXIF orientation."""
    turns = {2: 0, 3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}
    if not isinstance(orientation, int) or orientation not in turns:
        return values, ()
    mirrored = values[:, ::-1] if orientation in (2, 4, 5, 7) else values
    return np.rot90(mirrored, turns[orientation]), ("Turned upright, as the file says.",)


def read_picture(file: Path, wanted: int | None, most: int = PIXELS) -> Decoded:
    try:
        picture = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(f"it declares more than the limit of {PIXELS // 10**6} megapixels. Shrink it.") from None
    with picture:
        check_pixels(*picture.size, most=most)
        # A phone's JPEG or HEIC may carry depth maps and previews beside the photo.
        count = 1 if picture.format in ("MPO", "HEIF") else getattr(picture, "n_frames", 1)
        index, notes = pick_slice(count, wanted, "frame", middle=False)
        if index * picture.width * picture.height > _MOST_ANIMATION_PIXELS:
            raise InputError(f"frame {index + 1} lies too deep in so large an animation. Save it on its own.")
        if index:
            picture.seek(index)
        values, turned = _upright(_values(picture, file), picture.getexif().get(_ORIENTATION))
        return Decoded(values, (*notes, *turned, *(["Converted from CMYK."] if picture.mode == "CMYK" else [])))


def _values(picture: ImageFile.ImageFile, file: Path) -> np.ndarray:
    if picture.format == "PNG" and any(";16" in str(tile.args) for tile in picture.tile):
        import imagecodecs  # Pillow keeps only 8 of a colour PNG's 16 bits.

        return imagecodecs.png_decode(file.read_bytes())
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


def read_tiff(file: Path, wanted: int | None, most: int = PIXELS) -> Decoded:
    kinds = tifffile.PHOTOMETRIC
    with tifffile.TiffFile(file) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        pages = [page for page in pages if not page.is_reduced] or pages
        index, notes = pick_slice(len(pages), wanted, "page")
        page = pages[index]
        check_pixels(page.imagewidth, page.imagelength * page.imagedepth * -(-page.samplesperpixel // 4), most=most)
        values = page.asarray(squeeze=False)[:, page.imagedepth // 2]  # (planes, H, W, samples)
        values = values[0] if len(values) == 1 else np.moveaxis(values[..., 0], 0, -1)
        if page.photometric == kinds.PALETTE and page.colormap is not None:
            values = (page.colormap.T >> (8 * (page.colormap.max() > 255))).astype(np.uint8)[values[..., 0].astype(int)]
        elif page.photometric in (kinds.SEPARATED, kinds.YCBCR, kinds.CIELAB):
            with Image.open(file, formats=["TIFF"]) as picture:  # Pillow converts these, and turns them upright
                picture.seek(page.index if isinstance(page.index, int) else index)
                return Decoded(_values(picture, file), (*notes, f"Converted from {picture.mode}."))
        elif page.photometric != kinds.RGB and values.shape[2] > 1 and not any(page.extrasamples):
            index, notes = pick_slice(values.shape[2], None, "channel")
            values = values[..., index : index + 1]
        elif 1 < page.bitspersample < 8:
            values = values / (2**page.bitspersample - 1)
        if page.extrasamples[:1] == (tifffile.EXTRASAMPLE.ASSOCALPHA,) and values.dtype.kind == "u":
            full, alpha = np.iinfo(values.dtype).max, values[..., -1:]
            plain = np.minimum(values[..., :-1], alpha) * (np.float32(full) / np.maximum(alpha, 1))
            values = np.concatenate([plain.round().astype(values.dtype), alpha], -1)
        values, turned = _upright(
            np.abs(values) if values.dtype.kind == "c" else values[..., :4], page.tags.valueof(_ORIENTATION)
        )
        return Decoded(values, (*notes, *turned), inverted=page.photometric == kinds.MINISWHITE)
