"""What the readers of the microscope makers' formats share: axes and scenes."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core import findings
from napari_tv.core.arrays.types import Array, Box, DType
from napari_tv.core.findings import Finding
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.stated_optics import StatedOptics, for_channels, number
from napari_tv.pipeline.image import Channel, Image, Scenes, Titled

_READ_AT_ONCE = 2**27  # bytes; such files often hold many scenes
_ORDER = "TCZYXS"


@dataclass(frozen=True)
class Acquisition:
    """A block of pixels as a file holds it, and what the file says of it.

    Attributes
    ----------
    sizes
        The length of each axis, in the order in which `read` takes and gives them. T, Z, C, Y, X
        and S are as in `Image`. Any other is a word, such as "tile", and makes separate scenes.
    voxel, origins
        In µm, along those of Z, Y and X that are known. There is an origin for each index along
        the axis "tile" or "position", or else at most one.
    present
        Whether the file holds each plane, in the order of `sizes`; None if it holds them all.
        `read` gives zeros for the others.
    findings
        What to say of it when one of its scenes is read.
    """

    name: str
    sizes: Mapping[str, int]
    dtype: DTypeLike
    read: Callable[[Box], Array]
    voxel: Mapping[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    channels: Sequence[Channel] = ()
    optics: StatedOptics = field(default_factory=StatedOptics)
    origins: Sequence[Mapping[str, float]] = ()
    is_deconvolved: bool = False
    present: Array | None = None
    findings: Sequence[Finding] = ()


def scenes_of(path: Path, acquisitions: Sequence[Acquisition]) -> Scenes:
    """List the images in a file's acquisitions, numbered from 0."""
    scenes = [scene for acquisition in acquisitions for scene in _scenes(path, acquisition)]
    return {str(index): scene for index, scene in enumerate(scenes)}


class _ScenePlanes(NamedTuple):
    """The planes that belong to one scene.

    Attributes
    ----------
    present
        Whether the file holds each plane, as (T, C, Z).
    indices
        Along each of those axes, the indices that the scene uses.
    """

    present: Array
    indices: tuple[Array, Array, Array]

    @classmethod
    def of(cls, present: Array) -> "_ScenePlanes":
        """Take the channels that have any plane, and T and Z from the first plane to the last."""
        frames, channels, depths = np.nonzero(present)
        all_frames = np.arange(frames.min(), frames.max() + 1)
        all_depths = np.arange(depths.min(), depths.max() + 1)
        return cls(present, (all_frames, np.unique(channels), all_depths))

    @property
    def lacking(self) -> int:
        """How many planes are missing among the scene's `indices`."""
        return int(np.count_nonzero(~self.present[np.ix_(*self.indices)]))


def _scenes(path: Path, acquisition: Acquisition) -> Iterator[Titled]:
    """Yield a scene for each tile, position and the like, with a title such as "A1, tile 2"."""
    scene_axes = {
        axis: length
        for axis, length in acquisition.sizes.items()
        if axis not in set(_ORDER) and length > 1
    }
    for indices in itertools.product(*map(range, scene_axes.values())):
        scene = dict(zip(scene_axes, indices, strict=True))
        words = [acquisition.name, *(f"{axis} {index + 1}" for axis, index in scene.items())]
        title = ", ".join(filter(None, words))
        if (present := _present_in(acquisition, scene)).any():
            yield Titled(title, partial(_image, path, acquisition, scene, present, title))


def _present_in(acquisition: Acquisition, scene: Mapping[str, int]) -> Array:
    """Return which planes of one scene the file holds, as (T, C, Z)."""
    sizes = acquisition.sizes
    plane_counts = [1 if axis in set("YXS") else length for axis, length in sizes.items()]
    present = np.broadcast_to(True, plane_counts)
    if acquisition.present is not None:
        present = acquisition.present.reshape(plane_counts)
    box = tuple(slice(0, sizes.get(axis, 1)) for axis in "TCZ")
    return _read_in_order(present.__getitem__, tuple(sizes), "TCZ", scene, box)


def _image(
    path: Path, acquisition: Acquisition, scene: Mapping[str, int], present: Array, title: str
) -> Image:
    """Read the image at one index along each axis that makes scenes. A large one stays on disk."""
    findings.issue(acquisition.findings)
    planes = _ScenePlanes.of(present)
    axes, pixels = _pixels(acquisition, scene, planes)
    # Seven figures are all that single precision holds.
    voxel = {
        axis: float(f"{abs(size):.7g}")
        for axis, size in acquisition.voxel.items()
        if 0 < abs(size) < 1e9
    }
    data = pixels.read_if_small(path, _READ_AT_ONCE)
    image = Image.of(data, axes, voxel, "µm" if "X" in voxel else "")
    if acquisition.seconds > 0:
        image = image.timed(float(f"{acquisition.seconds:.7g}"), "s")
    place = scene.get("tile", scene.get("position", 0))
    origin = acquisition.origins[place] if place < len(acquisition.origins) and image.unit else {}
    stored_channels = present.shape[1]
    used_channels = planes.indices[1].tolist()
    has_channels = len(acquisition.channels) == stored_channels
    image = replace(
        image,
        origin=tuple(float(origin.get(axis, 0)) for axis in axes.removesuffix("S")),
        channels=tuple(acquisition.channels[index] for index in used_channels if has_channels),
        format_metadata={
            "name": title,
            "optics": for_channels(acquisition.optics, stored_channels, used_channels),
            "unread": ["settings of lasers, detectors and the like"],
        },
    )
    return image.as_deconvolved() if acquisition.is_deconvolved else image


def _pixels(
    acquisition: Acquisition, scene: Mapping[str, int], planes: _ScenePlanes
) -> tuple[str, OnDisk]:
    """Return a scene's axes and its pixels, unread. Warn of planes that it lacks.

    Those are NaN, which makes a grey image one of floats. A colour picture keeps its type.
    """
    sizes = dict(zip("TCZ", map(len, planes.indices), strict=True))
    sizes |= {axis: acquisition.sizes.get(axis, 1) for axis in "YXS"}
    sizes = {axis: length for axis, length in sizes.items() if length > 1 or axis in "YX"}
    axes = "".join(sizes)
    dtype = np.dtype(acquisition.dtype).newbyteorder("=")
    if planes.lacking:
        if "S" not in axes:
            dtype = np.result_type(dtype, np.float32)
        filling = "NaN" if dtype.kind in "fc" else "black"
        findings.issue([findings.LACKING_PLANES(count=planes.lacking, filling=filling)])
    read_stored = partial(_read_in_order, acquisition.read, tuple(acquisition.sizes), _ORDER, scene)
    read = partial(_read_planes, read_stored, planes, axes, dtype)
    return axes, OnDisk(tuple(sizes.values()), dtype, read)


def _read_planes(
    read_stored: Callable[[Box], Array], planes: _ScenePlanes, axes: str, dtype: DType, box: Box
) -> Array:
    """Read a box along a scene's `axes`, given what reads the file's planes as TCZYXS."""
    sides = dict.fromkeys(_ORDER, slice(0, 1)) | dict(zip(axes, box, strict=True))
    wanted = [indices[sides[axis]] for axis, indices in zip("TCZ", planes.indices, strict=True)]
    spans = [slice(int(indices[0]), int(indices[-1]) + 1) for indices in wanted]
    pixels = read_stored((*spans, sides["Y"], sides["X"], sides["S"]))
    channels = wanted[1]
    if len(channels) < pixels.shape[1]:
        pixels = pixels[:, channels - channels[0]]
    is_lacking = ~planes.present[np.ix_(*wanted)]
    if is_lacking.any() and dtype.kind in "fc":
        pixels = pixels.astype(dtype)
        pixels[is_lacking] = np.nan
    return pixels.reshape([side.stop - side.start for side in box])


def _read_in_order(
    read: Callable[[Box], Array],
    stored_axes: Sequence[str],
    axes: str,
    scene: Mapping[str, int],
    box: Box,
) -> Array:
    """Read a box along `axes` from a file that has them in another order, among others.

    Along those others it takes the index in `scene`, or else 0.
    """
    ranges = {axis: slice(scene.get(axis, 0), scene.get(axis, 0) + 1) for axis in stored_axes}
    ranges |= dict(zip(axes, box, strict=True))
    pixels = read(tuple(ranges[axis] for axis in stored_axes))
    order = np.argsort([axes.index(axis) if axis in set(axes) else -1 for axis in stored_axes])
    return pixels.transpose(order).reshape([side.stop - side.start for side in box])


def mean_step(times: Sequence[float] | Array) -> float:
    """Return the mean step between successive times or positions; 0 if there is just one."""
    return number((times[-1] - times[0]) / (len(times) - 1)) if len(times) > 1 else 0.0
