"""Nikon's ND2."""

import math
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nd2 import ND2File

from napari_tv.core.arrays.types import Array, Box, Shape
from napari_tv.core.findings import STOPPED_EARLY
from napari_tv.io import microscopes
from napari_tv.io.microscopes import Acquisition
from napari_tv.io.ondisk import by_planes
from napari_tv.io.safety import cut_short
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
        planned = math.prod(loops.values())
        taken = min(file.attributes.sequenceCount, planned)
        if not taken:
            raise cut_short("it has no frame")
        words = _WORDS | ({"C": "channel"} if frame["S"] > 1 else {})
        channels = list(getattr(file.metadata, "channels", None) or ())
        voxel = _voxel(channels[0].volume if channels else None)
        places = [_stamp(file, first) for first in _first_frames(loops, "P", taken)]
        acquisition = Acquisition(
            name="",
            sizes={words.get(axis, axis): length for axis, length in (loops | frame).items()},
            dtype=file.dtype,
            read=partial(_read_box, path, tuple(loops.values()), tuple(frame.values()), taken),
            voxel=voxel,
            seconds=_frame_interval(file, _first_frames(loops, "T", taken)),
            channels=[_displayed(one.channel) for one in channels] if frame["S"] == 1 else [],
            optics=_optics(channels, file.text_info.get("description", "")),
            origins=[] if None in places else [_corner(place, frame, voxel) for place in places],
            present=np.repeat(np.arange(planned) < taken, frame["C"]),
            findings=[STOPPED_EARLY(count=taken, planned=planned)] if taken < planned else [],
        )
    return microscopes.scenes_of(path, [acquisition])


def _voxel(volume: Any) -> dict[str, float]:
    """Return the voxel's size in µm along the calibrated axes of nd2's `volume`, if any."""
    if volume is None:
        return {}
    stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {axis: size for axis, size, is_calibrated in stated if is_calibrated}


def _first_frames(loops: dict[str, int], axis: str, taken: int) -> list[int]:
    """Return the number of the first frame at each index of a loop, among those `taken`."""
    if axis not in loops:
        return [0]
    inner_loops = list(loops.values())[list(loops).index(axis) + 1 :]
    step = math.prod(inner_loops)
    return list(range(0, min(step * loops[axis], taken), step))


def _frame_interval(file: ND2File, first_frames: list[int]) -> float:
    """Return the mean seconds between time points, given the first frame of each.

    Without time stamps it is the period that was set, or else 0.
    """
    stamps = [_stamp(file, first_frames[end]) for end in (0, -1)]
    if None not in stamps and len(first_frames) > 1:
        first, last = (stamp.time.relativeTimeMs / 1000 for stamp in stamps)
        if last > first:
            return number((last - first) / (len(first_frames) - 1))
    periods = (loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop")
    return number(next(periods, 0)) / 1000


def _read_box(path: Path, loops: Shape, frame: Shape, taken: int, box: Box) -> Array:
    """Read a box of (*loops, C, Y, X, S), given the shapes of the loops and of a frame.

    Frames beyond those `taken` are 0.
    """
    with ND2File(path) as file:

        def plane(index: Shape) -> Array:
            place = np.ravel_multi_index(index, loops) if loops else 0
            pixels = file.read_frame(place) if place < taken else np.zeros(frame, file.dtype)
            # Colours are stored blue first. The copy outlives the file's memory map.
            return np.array(pixels.reshape(frame)[..., ::-1][box[len(loops) :]])

        return by_planes(box, len(loops), plane)


def _stamp(file: ND2File, frame_number: int) -> Any:
    """Return when and where a frame was taken, or None if the file does not say."""
    try:
        with warnings.catch_warnings(action="ignore"):  # nd2 warns if there are no time stamps
            metadata = file.frame_metadata(frame_number)
    except IndexError:
        return None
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
