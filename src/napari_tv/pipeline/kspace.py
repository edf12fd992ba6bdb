"""What a file of raw MRI data becomes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_tv.core.types import Array, Box, Shape
from napari_tv.pipeline.image import Image

BART_COILS, BART_SETS, BART_TIME, BART_SLICES = 3, 4, 10, 13  # its dimensions


@dataclass(frozen=True, eq=False)
class Header:
    """What a file says of the images that its k-space gives.

    Attributes
    ----------
    letters
        For each batch axis: Z for slices, T for time, or Q. Empty if nothing is known.
    dims
        BART's dimension for each batch axis, and then for each axis of space.
    crop
        The shape of the middle that is wanted, if the field of view was oversampled.
    slice_step
        In millimetres, or 0.
    to_world
        The matrix from (Z, Y, X) millimetres, counted from the first pixel, to RAS.
    lacks_trajectory
        The samples do not lie on a grid, and the file does not say where they do.
    """

    letters: str = ""
    dims: tuple[int, ...] = ()
    crop: Shape = ()
    slice_step: float = 0.0
    to_world: Array | None = None
    lacks_trajectory: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class KSpace:
    """Cartesian k-space, with its centre at index ``n // 2``, or samples along a trajectory.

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
    calibration
        The file's separate reference scan, as `reconstruct` takes it.
    trajectory, shape
        As `reconstruct` takes them, or None for Cartesian k-space.
    header
        Private: what the command line and the viewer need to place and to save a result.
    """

    data: Array = field(repr=False)
    mask: Array = field(repr=False)
    coil_axis: int | None = None
    batch_axes: tuple[int, ...] = ()
    spacing: tuple[float, ...] | None = None
    noise_covariance: Array | None = field(default=None, repr=False)
    calibration: Array | None = field(default=None, repr=False)
    trajectory: Array | None = field(default=None, repr=False)
    shape: Shape | None = None
    header: Header = field(default=Header(), repr=False)

    @classmethod
    def where_nonzero(cls, data: Array, coil_axis: int | None = None, **rest: Any) -> "KSpace":
        """Return k-space that counts as measured wherever any coil is not 0."""
        mask = data != 0 if coil_axis is None else np.logical_or.reduce(data != 0, coil_axis)
        return cls(data, mask, coil_axis, **rest)


def order_of(scan: KSpace, *, coils: bool = True) -> list[int]:
    """Return a scan's axes as (*batch, coil, *samples); or without `coils`, those of its mask."""
    coil = [] if scan.coil_axis is None else [scan.coil_axis]
    rest = [axis for axis in range(scan.data.ndim) if axis not in (*scan.batch_axes, *coil)]
    if coils:
        return [*scan.batch_axes, *coil, *rest]
    return [axis - sum(own < axis for own in coil) for axis in (*scan.batch_axes, *rest)]


def ordered(scan: KSpace) -> KSpace:
    """Return a view of a scan with its axes as (*batch, coil, *samples)."""
    order, plain, count = order_of(scan), order_of(scan, coils=False), len(scan.batch_axes)
    return replace(
        scan,
        data=scan.data.transpose(order),
        mask=scan.mask.transpose(plain),
        coil_axis=None if scan.coil_axis is None else count,
        batch_axes=tuple(range(count)),
        trajectory=None if scan.trajectory is None else scan.trajectory.transpose(*plain, -1),
    )


def part_of(scan: KSpace, box: Box) -> KSpace:
    """Return a box along the batch axes of an `ordered` scan."""
    reference = scan.calibration
    if reference is not None:
        sizes = zip(box, reference.shape, strict=False)
        reference = reference[tuple(side if size > 1 else slice(1) for side, size in sizes)]
    points = None if scan.trajectory is None else scan.trajectory[box]
    return replace(
        scan, data=scan.data[box], mask=scan.mask[box], calibration=reference, trajectory=points
    )


def grid_of(scan: KSpace) -> Shape:
    """Return the shape of one of its images, before any cropping."""
    return scan.shape or ordered(scan).mask.shape[len(scan.batch_axes) :]


def letters_of(scan: KSpace) -> str:
    """Return the letter of each batch axis."""
    return scan.header.letters or "Q" * len(scan.batch_axes)


def time_among(letters: str) -> list[int]:
    """Return the batch axis that "auto" takes for time, if any: named so, or the only unnamed."""
    return [letters.index("T")] if "T" in letters else [0] * (letters == "Q")


def on_grid(scan: KSpace, values: Array) -> Array:
    """Return values of an `ordered` scan's samples as (*batch, *grid): the largest in each cell."""
    if scan.trajectory is None:
        return values
    grid, batch = np.array(grid_of(scan)), values.shape[: len(scan.batch_axes)]
    out = np.zeros((*batch, *grid), values.dtype)
    for index in np.ndindex(*batch):
        cells = np.round(scan.trajectory[index]).astype(int) + grid // 2
        inside = scan.mask[index] & ((cells >= 0) & (cells < grid)).all(axis=-1)
        np.maximum.at(out[index], tuple(cells[inside].T), values[index][inside])
    return out


def rate_of(scan: KSpace) -> float:
    """Return the share of the grid's cells that hold a sample."""
    return float(on_grid(scan, scan.mask).mean())


def image_of(scan: KSpace, data: Array) -> Image:
    """Return pixels of (*batch, *space), which may be cropped, as an image that lies in place."""
    header, grid = scan.header, grid_of(scan)
    letters = letters_of(scan) + ("Q" * len(grid) + "ZYX")[-len(grid) :]
    sizes = dict(zip("XYZ", reversed(scan.spacing or ()), strict=False))
    sizes |= {"Z": header.slice_step} if header.slice_step and "Z" in letters else {}
    image = Image.of(data, letters, sizes, "mm" if sizes else "")
    starts = np.zeros(data.ndim)
    starts[-len(grid) :] = np.array(grid) // 2 - np.array(data.shape[-len(grid) :]) // 2
    to_world = np.array(Image.UNPLACED["to_world"] if header.to_world is None else header.to_world)
    if "Z" not in image.named_axes(strict=False):
        to_world[:, 0] *= header.slice_step or 1
    geometry = Image.UNPLACED | {
        "to_world": to_world.tolist(),
        "known": header.to_world is not None,
    }
    origin = tuple((starts * image.spacing).tolist())
    return replace(image, origin=origin, geometry=geometry, own={"bart": header.dims})
