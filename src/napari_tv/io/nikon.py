"""Nikon's ND2."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nd2 import ND2File

from napari_tv.core.arrays.types import Array, Box, Keywords, Shape
from napari_tv.core.errors import InputWarning, warn
from napari_tv.core.words import counted
from napari_tv.io import microscopes
from napari_tv.io.microscopes import Acquisition, in_airy_units, number, optics_of
from napari_tv.io.ondisk import by_planes
from napari_tv.pipeline.image import Channel, Scenes

_IN_A_FRAME = "CYXS"
_WORDS = {"P": "position", "U": "step"}


def read(path: Path) -> Scenes:
    """List every position of the stage."""
    with ND2File(path) as file:
        loops = {x: n for x, n in file.sizes.items() if x not in _IN_A_FRAME}
        frame = {x: file.sizes.get(x, 1) for x in _IN_A_FRAME}
        if (lacking := math.prod(loops.values()) - file.attributes.sequenceCount) > 0:
            warn(InputWarning(f"The acquisition lacks {counted(lacking, 'frame')}, left black."))
        words = _WORDS | ({"C": "channel"} if frame["S"] > 1 else {})
        channels = list(getattr(file.metadata, "channels", None) or ())
        volume, voxel = channels[0].volume if channels else None, {}
        if volume is not None:
            stated = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            voxel = {axis: size for axis, size, is_known in stated if is_known}
        times = [_stamp(file, loops, "T", k) for k in (0, loops.get("T", 1) - 1)]
        places = [_stamp(file, loops, "P", k) for k in range(loops.get("P", 1))]
        seconds = 0.0
        if "T" in loops and None not in times:
            first, last = (x.time.relativeTimeMs / 1000 for x in times)
            seconds = number((last - first) / max(loops["T"] - 1, 1))
        whole = Acquisition(
            "",
            {words.get(x, x): n for x, n in (loops | frame).items()},
            file.dtype,
            partial(_box, path, tuple(loops.values()), tuple(frame.values())),
            voxel,
            seconds,
            [_look(x.channel) for x in channels] if frame["S"] == 1 else [],
            _optics(channels, file.text_info.get("description", "")),
            [_corner(x, frame, voxel) for x in places] if None not in places else [],
        )
    return microscopes.scenes_of(path, [whole])


def _box(path: Path, loops: Shape, frame: Shape, box: Box) -> Array:
    with ND2File(path) as file:

        def plane(index: Shape) -> Array:
            pixels = file.read_frame(np.ravel_multi_index(index, loops) if loops else 0)
            # Colours are stored blue first. The copy outlives the file's memory map.
            return np.array(pixels.reshape(frame)[..., ::-1][box[len(loops) :]])

        return by_planes(box, len(loops), plane)


def _stamp(file: ND2File, loops: dict[str, int], axis: str, index: int) -> Any:
    """Return when and where the first frame at an index was taken; None in the oldest files."""
    at = [index if x == axis else 0 for x in loops]
    found = file.frame_metadata(int(np.ravel_multi_index(at, tuple(loops.values()))) if at else 0)
    return next(iter(getattr(found, "channels", ())), None)


def _corner(stamp: Any, frame: dict[str, int], voxel: dict[str, float]) -> dict[str, float]:
    stage = stamp.position.stagePositionUm
    centre = {"Y": number(stage.y), "X": number(stage.x)}
    return {
        x: middle - frame[x] * voxel.get(x, 0) / 2 if middle else 0 for x, middle in centre.items()
    }


def _look(channel: Any) -> Channel:
    colour = channel.color
    return Channel.coloured(channel.name, colour.r << 16 | colour.g << 8 | colour.b)


def _optics(channels: list[Any], settings: str) -> Keywords:
    if not channels:
        return {}
    scope = channels[0].microscope
    flags = " ".join(flag for x in channels for flag in x.microscope.modalityFlags)
    na, colours = scope.objectiveNumericalAperture, [x.channel.emissionLambdaNm for x in channels]
    # A spinning disc is filed as a widefield camera, and shows only among the devices' settings.
    flags += " ".join(re.findall(r"Observation Mode:( *\w+)", settings))
    disc = re.search(r"Disk Position: *(\d+) *µm", settings)
    pinhole = number(scope.pinholeDiameterUm) or number(disc and disc[1])
    pinhole /= number(scope.objectiveMagnification) or np.inf
    return optics_of(
        microscopes.kind_named(flags)
        or "widefield" * ("fluorescence" in flags and "multiPh" not in flags),
        na=na,
        index=scope.immersionRefractiveIndex,
        objective=scope.objectiveName or "",
        nanometres=colours,
        pinholes=[in_airy_units(pinhole, na, colour) for colour in colours],
    )
