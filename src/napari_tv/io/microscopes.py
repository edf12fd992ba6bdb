"""What the readers of the microscope makers' formats share: axes, scenes and optics."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array, Box, Keywords
from napari_tv.io.ondisk import OnDisk
from napari_tv.pipeline.image import Channel, Image, Scenes, Titled

_READ_AT_ONCE = 2**27  # bytes; such files often hold many scenes
_ORDER = "TCZYXS"
_INDICES = {"oil": 1.515, "glyc": 1.47, "sil": 1.406, "water": 1.33, "air": 1.0, "dry": 1.0}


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
    optics: Keywords = field(default_factory=dict)
    origins: Sequence[Mapping[str, float]] = ()
    is_deconvolved: bool = False


def scenes_of(path: Path, acquisitions: Sequence[Acquisition]) -> Scenes:
    """List the images in some acquisitions."""
    found = [scene for one in acquisitions for scene in _scenes(path, one)]
    return {str(number): scene for number, scene in enumerate(found)}


def _scenes(path: Path, whole: Acquisition) -> Iterator[Titled]:
    apart = {x: n for x, n in whole.sizes.items() if x not in set(_ORDER) and n > 1}
    for indices in itertools.product(*map(range, apart.values())):
        at = dict(zip(apart, indices, strict=True))
        title = ", ".join(filter(None, [whole.name, *(f"{x} {k + 1}" for x, k in at.items())]))
        yield Titled(title, partial(_image, path, whole, at, title))


def _image(path: Path, whole: Acquisition, at: Mapping[str, int], title: str) -> Image:
    sizes = {x: whole.sizes.get(x, 1) for x in _ORDER if whole.sizes.get(x, 1) > 1 or x in "YX"}
    axes = "".join(sizes)
    read = partial(_in_order, whole.read, tuple(whole.sizes), axes, at)
    dtype = np.dtype(whole.dtype).newbyteorder("=")
    data = OnDisk(tuple(sizes.values()), dtype, read).read_if_small(path, _READ_AT_ONCE)
    voxel = {x: float(f"{abs(size):.7g}") for x, size in whole.voxel.items() if 0 < abs(size) < 1e9}
    image = Image.of(data, axes, voxel, "µm" if "X" in voxel else "")
    if whole.seconds > 0:
        image = image.timed(float(f"{whole.seconds:.7g}"), "s")
    place = at.get("tile", at.get("position", 0))
    origin = whole.origins[place] if place < len(whole.origins) and image.unit else {}
    count, optics = sizes.get("C", 1), dict(whole.optics)
    if len(optics.get("wavelength", ())) != count:
        optics.pop("wavelength", None)
    return replace(
        image,
        origin=tuple(float(origin.get(x, 0)) for x in axes.removesuffix("S")),
        channels=tuple(whole.channels) if len(whole.channels) == count else (),
        own={
            "name": title,
            "optics": optics,
            "deconvolved": whole.is_deconvolved,
            "unread": ["settings of lasers, detectors and the like"],
        },
    )


def _in_order(
    read: Callable[[Box], Array], stored: Sequence[str], axes: str, at: Mapping[str, int], box: Box
) -> Array:
    """Return a box of some axes, from a file that has them in another order among others."""
    sides = {x: slice(k := at.get(x, 0), k + 1) for x in stored} | dict(zip(axes, box, strict=True))
    found = read(tuple(sides[x] for x in stored))
    order = np.argsort([axes.index(x) if x in set(axes) else -1 for x in stored])
    return found.transpose(order).reshape([side.stop - side.start for side in box])


def number(text: object) -> float:
    """Return the number that a file gives, or 0 if it gives none."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return 0.0
    return value if np.isfinite(value) else 0.0


def mean_step(times: Sequence[float] | Array) -> float:
    """Return the time between frames that were taken at some times, or 0."""
    return number((times[-1] - times[0]) / (len(times) - 1)) if len(times) > 1 else 0.0


def optics_of(
    kind: str = "",
    *,
    na: object = None,
    index: object = None,
    objective: str = "",
    nanometres: Sequence[object] = (),
    pinholes: Sequence[object] = (),
) -> Keywords:
    """Return what a file states, in the terms of a recipe's PSF.

    The NA and the immersion's `index` may instead be in words, as in "63x/1.40 Oil". `pinholes`
    are in Airy units.
    """
    engraved = re.search(r"\d\s*[x×]\s*/\s*(\d[.,]\d+)", objective, re.IGNORECASE)
    words = re.sub(r"\bW\b", "water", objective).lower()
    named = next((n for word, n in _INDICES.items() if re.search(rf"\b{word}", words)), 0.0)
    aperture = number(na) if number(na) > 0 else number(engraved and engraved[1])
    # Some programs write an index of 1 where nobody has set one.
    immersion = next((n for n in (number(index), named) if n >= max(aperture, 1)), 0.0)
    colours = [round(number(x) / 1000, 4) for x in nanometres]
    openings = [x for x in map(number, pinholes) if x > 0]
    found = {
        "shape": kind,
        "na": round(aperture, 4),
        "wavelength": all(0.2 < x < 2 for x in colours) and colours,
        "immersion": round(immersion, 4),
        "pinhole": kind == "confocal" and openings and round(float(np.mean(openings)), 2),
    }
    return {name: value for name, value in found.items() if value}


def kind_named(mode: str) -> str:
    """Return "confocal", "widefield" or "", given the words for a mode of acquisition."""
    words = mode.lower()
    return "confocal" if "confocal" in words else "widefield" if "widefield" in words else ""


def in_airy_units(pinhole: object, na: object, nanometres: object) -> float:
    """Return a pinhole's diameter in µm at the specimen over that of the Airy disc, or 0."""
    return number(pinhole) * number(na) / (1.22e-3 * number(nanometres) or np.inf)
