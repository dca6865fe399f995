import struct
import zlib

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
import torch
from PIL import Image, ImageOps

import npn_demo as npn

pillow_heif.register_heif_opener()
ROWS, COLUMNS = np.mgrid[:40, :56]
RGB = np.stack([4 * COLUMNS + 20, 6 * ROWS + 10, 250 - 2 * (ROWS + COLUMNS)], axis=-1).astype(np.uint8)
GREY = (3 * COLUMNS + 2 * ROWS + 12).astype(np.uint8)


def pillow(kind, mode=None, **options):
    return lambda values, path: Image.fromarray(values).convert(mode).save(path, kind, **options)


def npy(change):
    def write(values, path):
        with path.open("wb") as file:
            np.save(file, change(values))

    return write


def tiff(change, **options):
    def write(values, path):
        tifffile.imwrite(path, change(values), **{"photometric": "rgb" if values.ndim == 3 else None, **options})

    return write


def sixteen(values):
    return values.astype(np.uint16) * 257


LOSSLESS = {
    "png": pillow("PNG"),
    "png as rgb": pillow("PNG", "RGB"),
    "png with opaque alpha": pillow("PNG", "RGBA"),
    "png 16": lambda values, path: path.write_bytes(imagecodecs.png_encode(sixteen(values))),
    "png 12 in 16": lambda v, path: path.write_bytes(
        imagecodecs.png_encode((v / 255 * 4095).round().astype(np.uint16))
    ),
    "tiff lzw": pillow("TIFF", compression="tiff_lzw"),
    "tiff cmyk": pillow("TIFF", "CMYK"),
    "tiff 16 big-endian": tiff(sixteen, byteorder=">"),
    "tiff float": tiff(lambda values: values.astype(np.float32) / 255),
    "tiff float to 255": tiff(lambda values: values.astype(np.float64)),
    "webp": pillow("WEBP", lossless=True),
    "bmp": pillow("BMP"),
    "npy bytes": npy(lambda values: values),
    "npy int64": npy(lambda values: values.astype(np.int64)),
    "npy float to 255": npy(lambda values: values.astype(">f4")),
    "npy fortran": npy(lambda values: np.asfortranarray(values / 255)),
    "npy channels first": npy(lambda values: np.moveaxis(np.atleast_3d(values), -1, 0)[None] / 255),
}
LOSSY = {
    "jpeg": pillow("JPEG", quality=98, subsampling=0),
    "jpeg progressive": pillow("JPEG", quality=98, progressive=True, subsampling=0),
    "jpeg cmyk": pillow("JPEG", "CMYK", quality=99),
    "gif": pillow("GIF"),
    "avif": pillow("AVIF", quality=100, subsampling="4:4:4"),
    "heic": pillow("HEIF", quality=-1, chroma=444),
}


def expected(values):
    return torch.tensor(np.moveaxis(np.atleast_3d(values), -1, 0) / 255, dtype=torch.float32)


@pytest.mark.parametrize("values", [RGB, GREY], ids=["colour", "grey"])
@pytest.mark.parametrize("way", LOSSLESS | LOSSY)
def test_the_same_picture_saved_any_way_under_any_name_is_the_same(way, values, tmp_path):
    (LOSSLESS | LOSSY)[way](values, path := tmp_path / "picture.txt")
    image = npn.load_image(path)
    assert image.dtype == torch.float32
    assert image.shape == expected(values).shape
    assert (image - expected(values)).abs().mean() < (1e-4 if way in LOSSLESS else 0.015)


DEEP = np.rint(np.stack([COLUMNS + 500, ROWS + 300, ROWS + COLUMNS + 100], axis=-1) * 65535 / 1023).astype(np.uint16)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_bytes(b"P6 56 40 1023\n" + (DEEP >> 6).astype(">u2").tobytes()),
        lambda path: path.write_bytes(imagecodecs.jpeg2k_encode(DEEP, level=0)),
        lambda path: path.write_bytes(imagecodecs.avif_encode(DEEP >> 6, level=100, bitspersample=10)),
        lambda path: pillow_heif.from_bytes("RGB;16", (56, 40), DEEP.tobytes()).save(
            path, quality=-1, chroma=444, matrix_coefficients=0
        ),
    ],
    ids=["ppm", "jpeg 2000", "avif", "heic"],
)
def test_colour_keeps_more_than_eight_bits(write, tmp_path):
    write(path := tmp_path / "deep")
    loaded = npn.read_image(path)
    assert loaded.white == 65535
    assert len(np.unique(loaded.y[0])) == 56
    np.testing.assert_allclose(np.moveaxis(loaded.y, 0, -1), DEEP / 65535, atol=1e-3)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_shallow_palettes(bits, tmp_path):
    picture = Image.fromarray(RGB).quantize(2**bits)
    picture.save(path := tmp_path / "p.png", bits=bits)
    torch.testing.assert_close(npn.load_image(path), expected(np.asarray(picture.convert("RGB"))))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF"])
@pytest.mark.parametrize("orientation", range(2, 9))
def test_every_orientation_is_undone(kind, orientation, tmp_path):
    picture = Image.fromarray(RGB)
    picture.getexif()[0x0112] = orientation
    picture.save(
        path := tmp_path / "turned",
        kind,
        exif=picture.getexif().tobytes(),
        **({"quality": 98} if kind != "TIFF" else {}),
    )
    assert (npn.load_image(path) - expected(np.asarray(ImageOps.exif_transpose(picture)))).abs().mean() < 0.02


@pytest.mark.parametrize("way", ["rgba", "grey alpha", "16-bit", "palette", "colour key", "tiff"])
def test_transparency_goes_over_white(way, tmp_path):
    path, rgba = tmp_path / "alpha", np.zeros((8, 8, 4), np.uint8)
    rgba[:, 4:] = (51, 51, 51, 255)
    {
        "rgba": lambda: Image.fromarray(rgba).save(path, "PNG"),
        "grey alpha": lambda: Image.fromarray(rgba).convert("LA").save(path, "PNG"),
        "16-bit": lambda: path.write_bytes(imagecodecs.png_encode(sixteen(rgba))),
        "palette": lambda: Image.fromarray(rgba).save(path, "GIF"),
        "colour key": lambda: Image.fromarray(rgba[..., :3]).save(path, "PNG", transparency=(0, 0, 0)),
        "tiff": lambda: Image.fromarray(rgba).save(path, "TIFF"),
    }[way]()
    loaded = npn.read_image(path)
    assert loaded.pixels[0, 0, [0, 7]].tolist() == pytest.approx([1, 0.2], abs=1e-3)
    assert "Put transparency over white." in loaded.notes


@pytest.mark.parametrize("write", [tiff(lambda v: v, photometric="minisblack"), npy(lambda v: v)], ids=["tiff", "npy"])
def test_a_stack_gives_its_middle_slice_or_the_one_asked_for(write, tmp_path):
    write(np.stack([np.full((20, 24), 50 * index, np.uint8) for index in range(5)]), path := tmp_path / "stack")
    loaded = npn.read_image(path)
    assert loaded.pixels.mean().item() == pytest.approx(100 / 255)
    assert "3 of 5" in loaded.notes[0]
    assert npn.load_image(path, slice_number=5).mean().item() == pytest.approx(200 / 255)
    with pytest.raises(npn.InputError, match="Choose from 1 to 5"):
        npn.load_image(path, slice_number=6)


def test_tiff_in_planes_and_with_white_as_zero(tmp_path):
    tifffile.imwrite(tmp_path / "a", np.moveaxis(sixteen(RGB), -1, 0), photometric="rgb", planarconfig="separate")
    tifffile.imwrite(tmp_path / "b", 255 - GREY, photometric="miniswhite")
    torch.testing.assert_close(npn.load_image(tmp_path / "a"), expected(RGB))
    torch.testing.assert_close(npn.load_image(tmp_path / "b"), expected(GREY))


@pytest.mark.parametrize(
    ("low", "high", "note"), [(0, 4095, "12-bit"), (-1000, 3000, "range"), (0, 7.5, "largest"), (0, 1e-6, "largest")]
)
def test_scaling_fills_the_range_and_is_noted(low, high, note, tmp_path):
    np.save(path := tmp_path / "a.npy", np.linspace(low, high, 100).reshape(10, 10))
    loaded = npn.read_image(path)
    assert (loaded.pixels.min(), loaded.pixels.max()) == pytest.approx((0, 1))
    assert note in loaded.notes[0]


def test_a_crop_is_in_shares_of_the_picture(tmp_path):
    Image.fromarray(RGB).save(path := tmp_path / "a.png")
    torch.testing.assert_close(npn.load_image(path, crop=(0.25, 0.5, 1, 1)), expected(RGB[20:, 14:]))
    with pytest.raises(npn.InputError, match="left < right"):
        npn.load_image(path, crop=(0.5, 0, 0.5, 1))


def declared_png(width, height):
    def chunk(name, data):
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))

    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
        + chunk(b"IDAT", b"")
    )


def declared_npy(_, path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (40000, 40000)})


def declared_tiff(_, path):
    tifffile.imwrite(path, GREY)
    with tifffile.TiffFile(path, mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(40000)


def sparse(_, path):
    with path.open("wb") as file:
        file.truncate(50_000_001)


BAD = {
    "is empty": lambda _, path: path.write_bytes(b""),
    "An image may be PNG": lambda _, path: path.write_text("<svg/>"),
    "damaged or cut short": lambda v, path: path.write_bytes(imagecodecs.png_encode(v)[:50]),
    "100 megapixels": lambda _, path: path.write_bytes(declared_png(40000, 40000)),
    "11000×10000, over the limit": lambda _, path: path.write_bytes(declared_png(11000, 10000)),
    "40000×40000, over the limit of 100": declared_npy,
    "40000×40000, over": declared_tiff,
    "limit of 50 MB": sparse,
    "NaN": npy(lambda values: values * np.nan),
    "pickled": npy(lambda values: np.array([{}, {}])),
    "not a 2-D array": npy(lambda values: np.arange(9)),
    "is a folder": lambda _, path: path.mkdir(),
    "no readable file": lambda *_: None,
}


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
@pytest.mark.parametrize("cause", BAD)
def test_an_unreadable_file_is_refused_by_name_with_the_cause(cause, tmp_path):
    BAD[cause](GREY, path := tmp_path / "mine.png")
    with pytest.raises(npn.InputError, match=cause) as refusal:
        npn.load_image(path)
    assert "mine.png" in str(refusal.value)
    assert str(tmp_path) not in str(refusal.value)


@pytest.mark.parametrize("shift", [np.fft.fftshift, np.asarray], ids=["centred", "cornered"])
def test_k_space_is_not_taken_for_an_image_and_a_complex_image_is(shift, brain, tmp_path):
    image = brain[0].numpy() * np.exp(1j * np.linspace(0, 9, brain.shape[-1]))
    np.save(file := tmp_path / "values.npy", image)
    assert np.abs(npn.load_image(file)[0].numpy() - np.abs(image)).max() < 1e-5
    np.save(file, shift(np.fft.fft2(image)))
    with pytest.raises(npn.InputError, match=r"holds k-space.*--measurement"):
        npn.load_image(file)
