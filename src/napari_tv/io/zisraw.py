"""ZISRAW, the container of Zeiss's CZI: a directory of tiles, the XML, and attachments.

A file is a chain of segments, each with a header of 32 bytes that begins with its name. The layout
is that of Zeiss's libCZI. No library serves here on all Pythons: pylibCZIrw has no wheels for 3.14,
and the czifile for 3.11 does not know Zstandard, which ZEN uses.
"""

import itertools
import math
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from napari_tv.core.arrays.types import Array, DType, Shape
from napari_tv.io.safety import check_claim, cut_short, unsupported

_HEADER = 32  # bytes, of every segment
_ENTRY = struct.Struct("<2siqii6xi")  # schema, pixel type, position, file, compression, dimensions
_DIMENSION = struct.Struct("<4siifi")  # letter, start, size, coordinate, stored size
_SUBBLOCK_FIELDS = 256  # bytes, at least, between a subblock's header and its own XML
_ATTACHMENT_FIELDS = 256  # likewise for an attachment, their directory, and the XML
# A sample's type and the samples of a pixel. Colours are stored blue first.
_PIXEL_TYPES = {0: ("u1", 1), 1: ("<u2", 1), 2: ("<f4", 1), 3: ("u1", 3), 4: ("<u2", 3)}
_PIXEL_TYPES |= {8: ("<f4", 3), 12: ("<i4", 1), 13: ("<f8", 1)}
_UNCOMPRESSED, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 4, 5, 6


class Tile(NamedTuple):
    """A rectangle of pixels in one plane.

    Attributes
    ----------
    indices
        Along each dimension but Y and X: S for the scene, M in a mosaic, and T, Z, C and so on.
    rows, columns
        What it covers, in the coordinates that all tiles share.
    position
        Of its subblock in the file.
    stored_shape, plane
        The subblock's (planes, rows, columns), and which of the planes this is. A line scan has
        several planes, and a pyramid fewer rows and columns than it covers.
    """

    indices: dict[str, int]
    rows: range
    columns: range
    dtype: DType
    samples: int
    compression: int
    position: int
    stored_shape: Shape
    plane: int

    @property
    def coarseness(self) -> int:
        """How many times its rows and columns were halved for storing, to the nearest."""
        stored = self.stored_shape[1] * self.stored_shape[2]
        ratio = len(self.rows) * len(self.columns) / stored
        return math.ceil(math.log2(ratio) / 2 - 0.25)


class Contents(NamedTuple):
    """What a file holds besides its pixels. The time stamps are in seconds, and may be none."""

    tiles: list[Tile]
    xml: str
    time_stamps: Array


def contents(path: Path) -> Contents:
    """Read a file's directory of tiles, its XML and its time stamps."""
    with path.open("rb") as file:
        if not file.read(_HEADER).startswith(b"ZISRAWFILE"):
            raise unsupported("it is of some other format than CZI")
        directory, metadata, attachments = _unpack(file, struct.Struct("<52xqq4xq"))
        tiles = list(_tiles(path, file, directory))
        return Contents(tiles, _xml(file, metadata), _time_stamps(file, attachments))


def _unpack(file: BinaryIO, layout: struct.Struct | str) -> tuple[Any, ...]:
    """Read the next fields of a file."""
    layout = struct.Struct(layout) if isinstance(layout, str) else layout
    return layout.unpack(_read(file, layout.size))


def _read(file: BinaryIO, size: int) -> bytes:
    """Read the next `size` bytes of a file, and refuse one that ends before."""
    position = file.tell()
    if not 0 <= size <= file.seek(0, 2) - position:
        raise cut_short("it ends within a segment")
    file.seek(position)
    return file.read(size)


def _enter(file: BinaryIO, position: int, name: bytes, words: str) -> None:
    """Move behind the header of the segment at a position, which must have a certain `name`."""
    file.seek(max(position, 0))
    if not file.read(_HEADER).startswith(name):
        raise cut_short(f"{words} is missing")


def _tiles(path: Path, file: BinaryIO, directory: int) -> Iterator[Tile]:
    """Yield a tile for each plane of each subblock in the directory."""
    _enter(file, directory, b"ZISRAWDIRECTORY", "its directory")
    (count,) = _unpack(file, "<i124x")
    for _ in range(count):
        schema, pixel_type, position, part, compression, dimensions = _unpack(file, _ENTRY)
        if schema != b"DV":
            raise cut_short("its directory makes no sense")
        if part:
            raise unsupported("it is split over several files")
        if pixel_type not in _PIXEL_TYPES:
            raise unsupported(f"its pixels are of type {pixel_type}")
        sides, stored = _dimensions(file, dimensions)
        rows, columns = sides.pop("Y"), sides.pop("X")
        stored_shape = (math.prod(map(len, sides.values())), stored["Y"], stored["X"])
        check_claim(path, math.prod(stored_shape), in_memory=False)
        dtype, samples = _PIXEL_TYPES[pixel_type]
        storage = (np.dtype(dtype), samples, compression, position, stored_shape)
        for plane, indices in enumerate(itertools.product(*sides.values())):
            yield Tile(dict(zip(sides, indices, strict=True)), rows, columns, *storage, plane)


def _dimensions(file: BinaryIO, count: int) -> tuple[dict[str, range], dict[str, int]]:
    """Read what an entry covers along each dimension, the slowest first, and its stored sizes."""
    sides, stored = {}, {}
    for name, start, size, _, stored_size in reversed(
        [_unpack(file, _DIMENSION) for _ in range(count)]
    ):
        letter = name[:1].decode("latin-1")
        # A pyramid's tile spans several of M, and is one plane all the same.
        sides[letter] = range(start, start + (1 if letter in "MS" else max(size, 1)))
        stored[letter] = max(stored_size or size, 1)
    if not {"Y", "X"} <= sides.keys():
        raise cut_short("its directory makes no sense")
    return sides, stored


def _xml(file: BinaryIO, position: int) -> str:
    """Return the XML in the segment at a position, or "" if that is 0."""
    if not position:
        return ""
    _enter(file, position, b"ZISRAWMETADATA", "its description")
    (size,) = _unpack(file, f"<i{_ATTACHMENT_FIELDS - 4}x")
    return _read(file, size).decode("utf-8-sig", "replace").rstrip("\0")


def _time_stamps(file: BinaryIO, directory: int) -> Array:
    """Return the seconds in the attachment "TimeStamps", or none."""
    file.seek(max(directory, 0))
    if not file.read(_HEADER).startswith(b"ZISRAWATTDIR"):
        return np.zeros(0)
    (count,) = _unpack(file, f"<i{_ATTACHMENT_FIELDS - 4}x")
    for _ in range(count):
        position, name = _unpack(file, "<12xq28x80s")
        if name.startswith(b"TimeStamps\0"):
            file.seek(position + _HEADER + _ATTACHMENT_FIELDS)
            (stamps,) = _unpack(file, "<4xi")
            return np.fromfile(file, "<f8", int(np.clip(stamps, 0, 2**24)))
    return np.zeros(0)


def read_tile(file: BinaryIO, tile: Tile, rows: slice) -> Array:
    """Return some of the rows that a tile covers, as (row, column, sample) with red first."""
    _enter(file, tile.position, b"ZISRAWSUBBLOCK", "one of its planes")
    xml_size, data_size = _unpack(file, "<i4xq")
    *_, dimensions = _unpack(file, _ENTRY)
    fields = max(16 + _ENTRY.size + dimensions * _DIMENSION.size, _SUBBLOCK_FIELDS)
    file.seek(tile.position + _HEADER + fields + xml_size)
    _, height, width = tile.stored_shape
    # Where the stored grid is another than the covered one, each pixel takes the nearest.
    stored_rows = (np.arange(len(tile.rows)) * height // len(tile.rows))[rows]
    first, last = int(stored_rows[0]), int(stored_rows[-1])
    if tile.compression == _UNCOMPRESSED:
        row_bytes = width * tile.samples * tile.dtype.itemsize
        if data_size < (tile.plane + 1) * height * row_bytes:
            raise cut_short("one of its planes ends early")
        file.seek((tile.plane * height + first) * row_bytes, 1)
        pixels = np.frombuffer(_read(file, (last + 1 - first) * row_bytes), tile.dtype)
        pixels = pixels.reshape(-1, width, tile.samples)[..., ::-1]
    else:
        pixels = _decoded(_read(file, data_size), tile)[tile.plane, first : last + 1]
    if (height, width) == (len(tile.rows), len(tile.columns)):
        return pixels
    stored_columns = np.arange(len(tile.columns)) * width // len(tile.columns)
    return pixels[np.ix_(stored_rows - first, stored_columns)]


def _decoded(data: bytes, tile: Tile) -> Array:
    """Decompress a subblock into (plane, row, column, sample), with red first."""
    decoders: dict[int, Callable[[bytes], Any]] = {
        _JPEG_XR: imagecodecs.jpegxr_decode,
        _ZSTD: imagecodecs.zstd_decode,
        _ZSTD_WITH_HEADER: _zstd_with_header,
    }
    if tile.compression not in decoders:
        raise unsupported(f"its compression is of type {tile.compression}")
    try:
        decoded = decoders[tile.compression](data)
    except (RuntimeError, IndexError) as error:
        raise cut_short("one of its planes cannot be decompressed") from error
    is_picture = isinstance(decoded, np.ndarray)  # which comes with red first
    values = decoded.ravel() if is_picture else np.frombuffer(decoded, tile.dtype)
    shape = (*tile.stored_shape, tile.samples)
    if values.size != math.prod(shape):
        raise cut_short("one of its planes has the wrong size")
    return values.reshape(shape) if is_picture else values.reshape(shape)[..., ::-1]


def _zstd_with_header(data: bytes) -> bytes:
    """Decompress Zstandard behind a header, which may say that all low bytes come first."""
    header_size = data[0]
    plain = imagecodecs.zstd_decode(data[header_size:])
    has_low_bytes_first = header_size == 3 and data[1] == 1 and data[2] & 1
    if not has_low_bytes_first:
        return bytes(plain)
    return np.frombuffer(plain, np.uint8).reshape(2, -1).T.tobytes()
