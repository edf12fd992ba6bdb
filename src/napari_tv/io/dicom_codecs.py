"""A decoder for pydicom of lossless JPEG and JPEG-LS, from imagecodecs, which is here anyway."""

from functools import cache
from typing import Any

import imagecodecs
from pydicom import uid
from pydicom.pixels.decoders.base import get_decoder

_DECODERS = {
    uid.JPEGExtended12Bit: "jpeg8_decode",
    uid.JPEGLossless: "jpegsof3_decode",
    uid.JPEGLosslessSV1: "jpegsof3_decode",
    uid.JPEGLSLossless: "jpegls_decode",
    uid.JPEGLSNearLossless: "jpegls_decode",
}


def is_available(syntax: uid.UID) -> bool:
    """Whether this module decodes a transfer syntax; pydicom asks."""
    return syntax in _DECODERS


def decode(content: bytes, runner: Any) -> bytes:
    """Decode one compressed frame, and tell pydicom's `runner` how its samples are laid out."""
    pixels = getattr(imagecodecs, _DECODERS[runner.transfer_syntax])(content)
    runner.set_option("bits_allocated", 8 * pixels.itemsize)
    runner.set_option("planar_configuration", 0)
    return pixels.tobytes()


@cache
def register() -> None:
    """Offer this module to pydicom as a decoder, after those that pydicom has."""
    for syntax in _DECODERS:
        get_decoder(syntax).add_plugin("napari-tv", (__name__, decode.__name__))
