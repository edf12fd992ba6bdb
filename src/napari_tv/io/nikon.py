"""Nikon's ND2."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nd2 import ND2File

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.errors import InputWarning, warn
from napari_tv.core.words import counted
from napari_tv.io import microscopes
from napari_tv.io.microscopes import Acquisition
from napari_tv.io.ondisk import by_planes
from napari_tv.io.stated_optics import (
    StatedOptics,
    in_airy_units,
    kind_named,
    number,
    optics_of,
)
from napari_tv.pipeline.image import Channel, Scenes

_IN_A_FRAME = "CYXS"
_WORDS = {"P": "position", "U": "step"}


def read(path: Path) -> Scenes:
    """List every stage position of an ND2 file, which holds frames taken in nested loops."""
    with ND2File(path) as file:
        loops = {axis: length for axis, length in file.sizes.items() if axis not in _IN_A_FRAME}
        frame = {axis: file.sizes.get(axis, 1) for axis in _IN_A_FRAME}
        lacking = math.prod(loops.values()) - file.attributes.sequenceCount
        if lacking > 0:
            warn(InputWarning(f"The acquisition lacks {counted(lacking, 'frame')}, left black."))
        words = _WORDS | ({"C": "channel"} if frame["S"] > 1 else {})
        channels = list(getattr(file.metadata, "channels", None) or ())
        voxel = _voxel(channels[0].volume if channels else None)
        places = [_stamp(file, loops, "P", index) for index in range(loops.get("P", 1))]
        acquisition = Acquisition(
            name="",
            sizes={words.get(axis, axis): length for axis, length in (loops | frame).items()},
            dtype=file.dtype,
            read=partial(_read_box, path, tuple(loops.values()), tuple(frame.values())),
            voxel=voxel,
            seconds=_frame_interval(file, loops),
            channels=[_displayed(one.channel) for one in channels] if frame["S"] == 1 else [],
            optics=_optics(channels, file.text_info.get("description", "")),
            origins=[] if None in places else [_corner(place, frame, voxel) for place in places],
        )
    return microscopes.scenes_of(path, [acquisition])


def _voxel(volume: Any) -> dict[str, float]:
    """Return the voxel's size in µm along the calibrated axes of nd2's `volume`, if any."""
    if volume is None:
        return {}
    stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {axis: size for axis, size, is_calibrated in stated if is_calibrated}


def _frame_interval(file: ND2File, loops: dict[str, int]) -> float:
    """Return the mean seconds between time points, or 0 if that is unknown."""
    if "T" not in loops:
        return 0.0
    stamps = [_stamp(file, loops, "T", index) for index in (0, loops["T"] - 1)]
    if None in stamps:
        return 0.0
    first, last = (stamp.time.relativeTimeMs / 1000 for stamp in stamps)
    return number((last - first) / max(loops["T"] - 1, 1))


def _read_box(path: Path, loops: Shape, frame: Shape, box: Box) -> Array:
    """Read a box of (*loops, C, Y, X, S), given the shapes of the loops and of a frame."""
    with ND2File(path) as file:

        def plane(index: Shape) -> Array:
            pixels = file.read_frame(np.ravel_multi_index(index, loops) if loops else 0)
            # Colours are stored blue first. The copy outlives the file's memory map.
            return np.array(pixels.reshape(frame)[..., ::-1][box[len(loops) :]])

        return by_planes(box, len(loops), plane)


def _stamp(file: ND2File, loops: dict[str, int], axis: str, index: int) -> Any:
    """Return when and where the first frame at an index was taken; None in the oldest files."""
    indices = [index if loop == axis else 0 for loop in loops]
    metadata = file.frame_metadata(
        int(np.ravel_multi_index(indices, tuple(loops.values()))) if indices else 0
    )
    return next(iter(getattr(metadata, "channels", ())), None)


def _corner(stamp: Any, frame: dict[str, int], voxel: dict[str, float]) -> dict[str, float]:
    """Return where a frame's first pixel lies, in µm. The stage's position is its centre."""
    stage = stamp.position.stagePositionUm
    centre = {"Y": number(stage.y), "X": number(stage.x)}
    return {
        axis: middle - frame[axis] * voxel.get(axis, 0) / 2 if middle else 0
        for axis, middle in centre.items()
    }


def _displayed(channel: Any) -> Channel:
    """Return the name and the colour of one of nd2's channels."""
    colour = channel.color
    return Channel.coloured(channel.name, colour.r << 16 | colour.g << 8 | colour.b)


def _optics(channels: list[Any], description: str) -> StatedOptics:
    """Return the optics, from nd2's channels and the file's text on the devices' settings."""
    if not channels:
        return {}
    microscope = channels[0].microscope
    na = microscope.objectiveNumericalAperture
    emissions = [one.channel.emissionLambdaNm for one in channels]
    disc = re.search(r"Disk Position: *(\d+) *µm", description)
    pinhole = number(microscope.pinholeDiameterUm) or number(disc and disc[1])
    pinhole /= number(microscope.objectiveMagnification) or np.inf  # its size at the specimen
    return optics_of(
        [_kind(one.microscope.modalityFlags, description) for one in channels],
        na=na,
        index=microscope.immersionRefractiveIndex,
        objective=microscope.objectiveName or "",
        nanometres=emissions,
        excitations=[one.channel.excitationLambdaNm for one in channels],
        pinholes=[in_airy_units(pinhole, na, emission) for emission in emissions],
    )


def _kind(flags: list[str], description: str) -> str:
    """Return a channel's kind of microscope, from nd2's flags and the text on the devices."""
    # A spinning disc may be filed as a widefield camera, and show only among the devices' settings.
    modes = re.findall(r"Observation Mode: *(\w+)", description)
    discs = ["spinningDisk" if kind_named(mode) == "confocal" else mode for mode in modes]
    return kind_named(*flags, *discs) or ("widefield" if "fluorescence" in flags else "")
