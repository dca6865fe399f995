import imagecodecs
import numpy as np
import pytest
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate

import npn_demo as npn

STORED = np.linspace(0, 4000, 32 * 40).reshape(32, 40).astype(np.uint16)
SECRET = "Confidential^Name"


def dataset(values=STORED, modality="MR", photometric="MONOCHROME2", **fields):
    data = Dataset()
    data.set_pixel_data(values, photometric, 8 if values.dtype == np.uint8 else 12)
    data.update({"SOPClassUID": uid.MRImageStorage, "Modality": modality, "PatientName": SECRET, **fields})
    return data


def read(data, tmp_path, **options):
    data.save_as(tmp_path / "IM0001", enforce_file_format=True)
    return npn.read_image(tmp_path / "IM0001", **options)


CODECS = {
    uid.JPEGLosslessSV1: lambda values: imagecodecs.jpeg8_encode(values, lossless=True, predictor=1, bitspersample=12),
    uid.JPEGExtended12Bit: lambda values: imagecodecs.jpeg8_encode(values, level=100, bitspersample=12),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda values: imagecodecs.jpeg2k_encode(values, codecformat="j2k", bitspersample=12),
}


@pytest.mark.parametrize(
    "syntax",
    [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless, *CODECS],
    ids=lambda s: s.keyword,
)
def test_every_common_compression_gives_the_same_pixels(syntax, tmp_path):
    data = dataset()
    if syntax == uid.RLELossless:
        data.compress(syntax)
    elif syntax in CODECS:
        data.PixelData = encapsulate([bytes(CODECS[syntax](STORED))])
        data["PixelData"].VR = "OB"
    data.file_meta.TransferSyntaxUID = syntax
    np.testing.assert_allclose(read(data, tmp_path).pixels[0], STORED / 4095, atol=1e-3)


def test_ct_is_rescaled_into_the_training_window(tmp_path):
    loaded = read(dataset(modality="CT", RescaleSlope=0.5, RescaleIntercept=-1024), tmp_path)
    np.testing.assert_allclose(loaded.pixels[0], ((0.5 * STORED - 1024 + 1000) / 2000).clip(0, 1), atol=1e-6)
    assert "-1000 to 1000 HU" in loaded.notes[0]


def test_monochrome1_is_inverted(tmp_path):
    np.testing.assert_allclose(
        read(dataset(photometric="MONOCHROME1"), tmp_path).pixels[0], 1 - STORED / 4095, atol=1e-6
    )


def test_many_frames_and_colour(tmp_path):
    frames = np.random.default_rng(0).integers(0, 256, (3, 16, 16, 3), np.uint8)
    loaded = read(dataset(frames, "US", "RGB"), tmp_path)
    np.testing.assert_allclose(loaded.pixels.permute(1, 2, 0), frames[1] / 255, atol=1e-6)
    assert loaded.notes == ("Took slice 2 of 3.",)


def test_a_file_with_no_preamble_opens(tmp_path):
    data = dataset()
    del data.file_meta
    data.save_as(tmp_path / "old", implicit_vr=True)
    np.testing.assert_allclose(npn.load_image(tmp_path / "old")[0], STORED / 4095, atol=1e-6)


@pytest.mark.parametrize(
    ("fields", "cause"), [({"Rows": 40000, "Columns": 40000}, "megapixels"), ({"Rows": 64}, "damaged")]
)
def test_a_refusal_quotes_no_header(fields, cause, tmp_path):
    with pytest.raises(npn.InputError, match=cause) as refusal:
        read(dataset(**fields), tmp_path)
    assert "Confidential" not in str(refusal.value)


def test_no_header_field_is_exported(command, tmp_path):
    read(dataset(), tmp_path)
    status, printed, noted = command("run", "--image", "IM0001", "--size", 32, "--iterations", 2)
    assert status == 0
    assert "Confidential" not in printed + noted
    assert not any(
        b"Confidential" in file.read_bytes() or b"IM0001" in file.read_bytes() for file in (tmp_path / "out").iterdir()
    )
