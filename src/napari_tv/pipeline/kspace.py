"""K-space and its results as pictures."""

from dataclasses import replace

import numpy as np

from napari_tv.core.arrays.types import Array
from napari_tv.core.mri.kspace import KSpace
from napari_tv.pipeline.image import Image


def on_grid(scan: KSpace, values: Array) -> Array:
    """Return values of an `ordered` scan's samples as (*batch, *grid): the largest in each cell."""
    if scan.trajectory is None:
        return values
    grid = np.array(scan.grid)
    batch = values.shape[: len(scan.batch_axes)]
    gridded = np.zeros((*batch, *grid), values.dtype)
    for index in np.ndindex(*batch):
        cells = np.round(scan.trajectory[index]).astype(int) + grid // 2
        inside = scan.mask[index] & ((cells >= 0) & (cells < grid)).all(axis=-1)
        np.maximum.at(gridded[index], tuple(cells[inside].T), values[index][inside])
    return gridded


def rate_of(scan: KSpace) -> float:
    """Return the share of the grid's cells that hold a sample."""
    return float(on_grid(scan, scan.mask).mean())


def image_of(scan: KSpace, data: Array) -> Image:
    """Return pixels of (*batch, *space), which may be cropped, as an image that lies in place."""
    header = scan.header
    grid = scan.grid
    # The last three spatial axes are Z, Y and X; any before them are Q, which means unnamed.
    letters = scan.letters + ("Q" * len(grid) + "ZYX")[-len(grid) :]
    sizes = dict(zip("XYZ", reversed(scan.spacing or ()), strict=False))
    if header.slice_step and "Z" in letters:
        sizes["Z"] = header.slice_step
    image = Image.of(data, letters, sizes, "mm" if sizes else "")
    # A cropped image is the middle of the grid, and begins so many pixels in.
    starts = np.zeros(data.ndim)
    starts[-len(grid) :] = np.array(grid) // 2 - np.array(data.shape[-len(grid) :]) // 2
    to_world = np.array(Image.UNPLACED["to_world"] if header.to_world is None else header.to_world)
    if "Z" not in image.named_axes(strict=False):
        # The first column is the direction of z. Without such an axis it carries the slice step.
        to_world[:, 0] *= header.slice_step or 1
    geometry = Image.UNPLACED | {
        "to_world": to_world.tolist(),
        "known": header.to_world is not None,
    }
    origin = tuple((starts * image.spacing).tolist())
    return replace(image, origin=origin, geometry=geometry, format_metadata={"bart": header.dims})
