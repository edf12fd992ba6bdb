"""What the readers return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_tv.core.types import Array


@dataclass(frozen=True, eq=False)
class KSpace:
    """Cartesian k-space, with its centre at index ``n // 2``.

    Attributes
    ----------
    data
        Complex, and zero where unmeasured.
    mask
        True where measured. It has the shape of `data` without the coil axis.
    coil_axis, batch_axes
        As `reconstruct` takes them.
    spacing
        The image's pixel size in millimetres along each spatial axis, if the file says.
    noise_covariance
        Between the coils, if the file has a noise scan.
    """

    data: Array = field(repr=False)
    mask: Array = field(repr=False)
    coil_axis: int | None = None
    batch_axes: tuple[int, ...] = ()
    spacing: tuple[float, ...] | None = None
    noise_covariance: Array | None = field(default=None, repr=False)

    @classmethod
    def where_nonzero(cls, data: Array, coil_axis: int | None = None, **rest: Any) -> "KSpace":
        """Return k-space that counts as measured wherever any coil is not 0."""
        mask = data != 0 if coil_axis is None else np.logical_or.reduce(data != 0, coil_axis)
        return cls(data, mask, coil_axis, **rest)


@dataclass(frozen=True, eq=False)
class Image:
    """An image, and where it lies.

    Attributes
    ----------
    data
        An array, which may be lazy.
    axes
        A letter for each axis: Z, Y, X for space, S for the colours of a pixel, C for separate
        channels, T for time, Q for anything else.
    spacing, origin, units
        For each axis but S; a unit is "" where unknown.
    geometry
        For medical images: ``to_world``, the 4×4 matrix from (Z, Y, X) positions to RAS
        millimetres; and ``order`` and ``flips``, how those axes lay in the file.
    levels
        Coarser copies of `data`.
    """

    data: Any = field(repr=False)
    axes: str
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    units: tuple[str, ...]
    geometry: dict[str, Any] | None = None
    levels: tuple[Any, ...] = field(default=(), repr=False)
