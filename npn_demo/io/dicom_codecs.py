"""A pydicom plugin for the JPEG variants that Pillow lacks: lossless, 12-bit and JPEG-LS."""

from typing import Any

from pydicom import uid
from pydicom.pixels import get_decoder

_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS), ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in DECODER_DEPENDENCIES


def decode_frame(source: bytes, runner: Any) -> bytes:
    import imagecodecs
    import numpy as np

    # With a buffer of the declared size, a stream that claims to be larger fails before it allocates.
    shape = (runner.rows, runner.columns) + ((runner.samples_per_pixel,) if runner.samples_per_pixel > 1 else ())
    buffer = np.empty(shape, np.uint8 if runner.bits_stored <= 8 else np.uint16)
    if runner.transfer_syntax in _JPEG_LS:
        values = imagecodecs.jpegls_decode(source, out=buffer)
    else:
        stored = "YCbCr" if "YBR" in runner.photometric_interpretation else "RGB" if len(shape) == 3 else None
        values = imagecodecs.jpeg8_decode(source, colorspace=stored, outcolorspace=stored, out=buffer)
    runner.set_option("planar_configuration", 0)
    return values.astype(f"<u{runner.bits_allocated // 8}").tobytes()


def register() -> None:
    for syntax in DECODER_DEPENDENCIES:
        get_decoder(syntax).add_plugin("npn_demo", (__name__, "decode_frame"))
