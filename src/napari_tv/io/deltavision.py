"""DeltaVision's files, which are a dialect of MRC. They are read as Bio-Formats reads them."""

import math
import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mrc import lenses

from napari_tv.core.arrays.types import Array, Box, DType, Shape
from napari_tv.io.microscopes import Acquisition, mean_step, scenes_of
from napari_tv.io.safety import cut_short, unsupported
from napari_tv.io.stated_optics import StatedOptics, kind_named, number, optics_of
from napari_tv.pipeline.image import Channel, Scenes

_HEADER = 1024  # bytes
_BYTE_ORDERS = {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}
_TYPES = {0: "u1", 1: "i2", 2: "f4", 4: "c8", 5: "i2", 6: "u2", 7: "i4", 8: "f8"}
_NEWER_LAYOUT = 100  # the type of a file with panels, and with up to twelve channels
# By the header's code: the order of the planes, with the slowest axis first. P is the panel.
# fmt: off
_SEQUENCES = ("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP", "ZCTP", "TCZP",
    "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT")
# fmt: on
# Where the extended header has these among the floats of each plane.
_TIME, _STAGE_X, _STAGE_Y, _EXCITATION = 1, 2, 3, 10
_ANOTHER_POINT = 0.1  # of the field's width: a smaller move only tracks a cell. Set by hand.


class _Header(NamedTuple):
    """The first bytes of a file, with their byte order."""

    content: bytes
    order: str

    def values(self, offset: int, layout: str) -> tuple[float, ...]:
        """Return the numbers at an offset, in a layout of the module `struct`."""
        return struct.unpack_from(self.order + layout, self.content, offset)

    def whole(self, offset: int, layout: str = "h") -> int:
        """Return one whole number, by default of 16 bits."""
        return int(self.values(offset, layout)[0])

    @property
    def is_newer(self) -> bool:
        """Whether the header has DeltaVision's newer layout, which counts panels.

        Other programs leave title text where that count stands, so it must be plausible.
        """
        panels_fit = 0 <= self.whole(880, "i") <= self.whole(8, "i")
        return self.whole(160) == _NEWER_LAYOUT and panels_fit

    @property
    def titles(self) -> str:
        """Its lines on what has been done to the image."""
        return self.content[224 : 544 if self.is_newer else _HEADER].decode("latin-1")


def read(path: Path) -> Scenes:
    """List each panel or stage point of a DeltaVision file, with its top row first."""
    with path.open("rb") as file:
        content = file.read(_HEADER)
    if content[96:98] not in _BYTE_ORDERS:
        raise unsupported("it is of some other format than DeltaVision's")
    header = _Header(content, _BYTE_ORDERS[content[96:98]])
    if (mode := header.whole(12, "i")) not in _TYPES:
        raise unsupported(f"its pixels are of mode {mode}")
    dtype = np.dtype(header.order + _TYPES[mode])
    width, height = header.whole(0, "i"), header.whole(4, "i")
    counts = _plane_counts(header)
    start = _HEADER + header.whole(92, "i")
    claimed = math.prod(counts.values()) * height * width * dtype.itemsize
    if min(width, height) < 1 or not _HEADER <= start <= path.stat().st_size - claimed:
        raise cut_short(f"its header claims {claimed:,} bytes, more than it has")

    voxel = dict(zip("XYZ", map(number, header.values(40, "3f")), strict=True))
    records = _extended_header(path, header, math.prod(counts.values()))
    if counts["P"] == 1:
        counts = _with_stage_points(counts, records, width * voxel["X"])
    emissions = _emissions(header, counts["C"])
    sizes = {"position" if axis == "P" else axis: count for axis, count in counts.items()}
    sizes |= {"Y": height, "X": width}
    points = _along("P", counts, records) if counts["P"] > 1 else records[:0]
    acquisition = Acquisition(
        name="",
        sizes=sizes,
        dtype=dtype,
        read=partial(_read_box, path, dtype, start, tuple(sizes.values())),
        voxel=voxel,
        seconds=mean_step(_along("T", counts, records)[:, _TIME]),
        channels=[Channel(f"{emission} nm" if emission else "") for emission in emissions],
        optics=_optics(header, emissions, _along("C", counts, records)[:, _EXCITATION]),
        origins=[{"Y": point[_STAGE_Y], "X": point[_STAGE_X]} for point in points],
        is_deconvolved="DECON" in header.titles.upper(),
    )
    return scenes_of(path, [acquisition])


def _plane_counts(header: _Header) -> dict[str, int]:
    """Return the lengths of T, C, Z and P, in the order of the file. A stated 0 stands for 1."""
    frames = header.whole(180, "H")
    if header.is_newer and frames in (0, 2**16 - 1):  # more than 16 bits hold
        frames = max(header.whole(852, "i"), frames)
    counts = {"T": frames, "C": header.whole(196), "P": header.is_newer and header.whole(880, "i")}
    counts = {axis: max(count, 1) for axis, count in counts.items()}
    counts["Z"] = header.whole(8, "i") // math.prod(counts.values())
    if counts["Z"] < 1:
        raise cut_short("it has fewer planes than channels and frames")
    if not 0 <= (sequence := header.whole(182)) < len(_SEQUENCES):
        sequence = 0
    return {axis: counts[axis] for axis in _SEQUENCES[sequence]}


def _extended_header(path: Path, header: _Header, planes: int) -> Array:
    """Return the floats that describe each plane, with 0 for those that the file lacks."""
    records = np.zeros((planes, _EXCITATION + 1))
    integers, floats = header.whole(128), header.whole(130)
    words = planes * (integers + floats)
    if integers >= 0 and floats > 0 and 4 * words <= header.whole(92, "i"):
        stored = np.fromfile(path, f"{header.order}f4", words, offset=_HEADER).reshape(planes, -1)
        stored = stored[:, integers:][:, : records.shape[1]]
        records[:, : stored.shape[1]] = np.where(np.isfinite(stored), stored, 0)
    return records


def _along(axis: str, counts: dict[str, int], records: Array) -> Array:
    """Return the extended header of the first plane at each index along an axis."""
    by_axes = records.reshape(*counts.values(), -1)
    return by_axes[tuple(slice(None) if name == axis else 0 for name in counts)]


def _with_stage_points(counts: dict[str, int], records: Array, field: float) -> dict[str, int]:
    """Split T into frames and points, if the stage went round several. `field` is in µm.

    Older files count each visit of a point as a frame, and only the stage's positions tell.
    """
    visits = _along("T", counts, records)[:, [_STAGE_Y, _STAGE_X]]

    def has_moved(later: int) -> Array:
        """Return for each visit whether the stage is elsewhere, so many visits later."""
        return np.hypot(*(visits[later:] - visits[:-later]).T) > _ANOTHER_POINT * abs(field)

    if not has_moved(1).all():
        return counts
    rounds = (points for points in range(1, len(visits) + 1) if len(visits) % points == 0)
    points = next(points for points in rounds if not has_moved(points).any())
    split: dict[str, int] = {}
    for axis, count in counts.items():
        if axis == "T":
            split |= {"T": count // points, "P": points}
        elif axis != "P":
            split[axis] = count
    return split


def _emissions(header: _Header, count: int) -> list[int]:
    """Return the emission of each channel in nm, or 0. The newer layout has room for twelve."""
    stated = header.values(198, "5h") + (header.values(676, "7h") if header.is_newer else ())
    return [int(emission) for emission in (*stated, *[0] * count)[:count]]


def _optics(header: _Header, emissions: list[int], excitations: Array) -> StatedOptics:
    """Return the optics, with the objective from the maker's list of lens numbers.

    The microscope is a widefield, unless the titles name another of the maker's.
    """
    named = kind_named(header.titles.replace("_", " "))
    lens = lenses.D.get(header.whole(162), {})
    return optics_of(
        [named if named in ("sim", "tirf", "localisation") else "widefield"],
        na=lens.get("lensNA"),
        objective=f"{lens.get('immersion', '')} {lens.get('name', '')}",
        nanometres=emissions,
        excitations=list(excitations),
    )


def _read_box(path: Path, dtype: DType, start: int, shape: Shape, box: Box) -> Array:
    """Copy a box out of the pixels that begin at the byte `start`, with the bottom row first."""
    return np.array(np.memmap(path, dtype, "r", start, shape)[..., ::-1, :][box])
