"""What the readers of the microscope makers' formats share: axes and scenes."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Box
from napari_tv.io.ondisk import OnDisk
from napari_tv.io.stated_optics import StatedOptics, for_channel_count, number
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


def scenes_of(path: Path, acquisitions: Sequence[Acquisition]) -> Scenes:
    """List the images in a file's acquisitions, numbered from 0."""
    scenes = [scene for acquisition in acquisitions for scene in _scenes(path, acquisition)]
    return {str(index): scene for index, scene in enumerate(scenes)}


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
        yield Titled(title, partial(_image, path, acquisition, scene, title))


def _image(path: Path, acquisition: Acquisition, scene: Mapping[str, int], title: str) -> Image:
    """Read the image at one index along each axis that makes scenes. A large one stays on disk."""
    sizes = {axis: acquisition.sizes.get(axis, 1) for axis in _ORDER}
    sizes = {axis: length for axis, length in sizes.items() if length > 1 or axis in "YX"}
    axes = "".join(sizes)
    read = partial(_read_in_order, acquisition.read, tuple(acquisition.sizes), axes, scene)
    dtype = np.dtype(acquisition.dtype).newbyteorder("=")
    data = OnDisk(tuple(sizes.values()), dtype, read).read_if_small(path, _READ_AT_ONCE)
    # Seven figures are all that single precision holds.
    voxel = {
        axis: float(f"{abs(size):.7g}")
        for axis, size in acquisition.voxel.items()
        if 0 < abs(size) < 1e9
    }
    image = Image.of(data, axes, voxel, "µm" if "X" in voxel else "")
    if acquisition.seconds > 0:
        image = image.timed(float(f"{acquisition.seconds:.7g}"), "s")
    place = scene.get("tile", scene.get("position", 0))
    origin = acquisition.origins[place] if place < len(acquisition.origins) and image.unit else {}
    channels = tuple(acquisition.channels)
    image = replace(
        image,
        origin=tuple(float(origin.get(axis, 0)) for axis in axes.removesuffix("S")),
        channels=channels if len(channels) == image.channel_count else (),
        format_metadata={
            "name": title,
            "optics": for_channel_count(acquisition.optics, image.channel_count),
            "unread": ["settings of lasers, detectors and the like"],
        },
    )
    return image.as_deconvolved() if acquisition.is_deconvolved else image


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
