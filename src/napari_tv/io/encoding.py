"""An encoding in ISMRMRD's XML header: the grid that was measured, and the one that is wanted."""

import math
from xml.etree import ElementTree

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.mri import fourier

# Both are set by hand, to allow for the rounding of a header's numbers.
_FINER = 1.02  # pixels that the header wants smaller by less than this factor stay as they are
_SAME_MATRIX = 0.02  # a crop within this share of the wanted matrix becomes exactly that


class EncodingHeader:
    """One encoding, and the scanner's maker. Nothing else, such as the patient, is read.

    Axes are x (the readout), y and z. Scanners' headers often break the schema in parts that do
    not matter here, so it is not validated.

    Attributes
    ----------
    matrix, field
        The encoded matrix, and its field of view in millimetres, by axis.
    wanted_matrix, wanted_field
        The matrix and the field of view of the image that is to be made; 0 where not stated.
    """

    def __init__(self, xml: bytes | str, index: int = 0) -> None:
        root = ElementTree.fromstring(xml)
        encodings = root.findall("{*}encoding") or [ElementTree.Element("none")]
        self.vendor = root.findtext("{*}acquisitionSystemInformation/{*}systemVendor", "").lower()
        self._root = encodings[min(index, len(encodings) - 1)]
        self.trajectory = self.text("trajectory").lower() or "cartesian"
        self.matrix = self._matrix("encodedSpace", default=1)
        self.field = self._field("encodedSpace")
        self.wanted_matrix = self._matrix("reconSpace", default=0)
        self.wanted_field = self._field("reconSpace")

    def _matrix(self, space: str, default: int) -> dict[str, int]:
        """Return the matrix of "encodedSpace" or "reconSpace", by axis."""
        return {axis: int(self.number(f"{space}/matrixSize/{axis}", default)) for axis in "xyz"}

    def _field(self, space: str) -> dict[str, float]:
        """Return the field of view in mm of "encodedSpace" or "reconSpace", by axis."""
        return {axis: self.number(f"{space}/fieldOfView_mm/{axis}", 0) for axis in "xyz"}

    def text(self, path: str) -> str:
        """Return the text at a path such as "parallelImaging/calibrationMode", or ""."""
        return (self._root.findtext("{*}" + path.replace("/", "/{*}")) or "").strip()

    def number(self, path: str, default: float) -> float:
        """Return the number at a path within the encoding, or `default` if there is none."""
        return float(self.text(path) or default)

    def without_oversampling(self, data: Array, mask: Array, axis: int) -> tuple[Array, Array]:
        """Crop the readout, which lies along a negative `axis`, to the wanted field of view."""
        size = data.shape[axis]
        keep = round(size * self.wanted_field["x"] / (self.field["x"] or math.inf))
        if not 0 < keep < size:
            return data, mask
        middle = np.arange(keep) + size // 2 - keep // 2
        data = fourier.to_kspace(fourier.to_image(data, [axis]).take(middle, axis), [axis])
        # A new sample counts as measured if the old one at the same frequency was.
        nearest_sample = (
            np.round((np.arange(keep) - keep // 2) * size / keep).astype(int) + size // 2
        )
        return data, mask.take(nearest_sample.clip(0, size - 1), axis)

    def recon_space(self, axes: str, sides: Shape) -> tuple[Shape, tuple[float, ...] | None, Shape]:
        """Return the grid to solve on, its pixel's size, and the shape of the middle to keep.

        The grid is larger than `sides` where the header asks for finer pixels than were measured.
        """
        if not all(self.field[axis] for axis in axes):
            return sides, None, ()
        by_axis = (self._recon_axis(axis, side) for axis, side in zip(axes, sides, strict=True))
        grid, spacing, crop = zip(*by_axis, strict=True)
        return grid, spacing, crop if crop != grid else ()

    def _recon_axis(self, axis: str, side: int) -> tuple[int, float, int]:
        """Return for an axis of `side` samples: the pixels to solve, their size, and those kept."""
        field = side * self.field[axis] / self.matrix[axis]
        wanted_side = self.wanted_matrix[axis]
        wanted_pixel = self.wanted_field[axis] / (wanted_side or math.inf)
        wants_finer = field / side > _FINER * wanted_pixel > 0
        solved = round(field / wanted_pixel) if wants_finer else side
        pixel = field / solved
        kept = round(self.wanted_field[axis] / pixel) or solved
        if abs(kept - wanted_side) <= _SAME_MATRIX * kept:
            kept = wanted_side
        return solved, pixel, min(kept, solved)


def padded(kspace: Array, grid: Shape) -> Array:
    """Return centred k-space with zeros around its last axes."""
    if kspace.shape[-len(grid) :] == grid:
        return kspace
    out = np.zeros(kspace.shape[: -len(grid)] + grid, kspace.dtype)
    out[fourier.middle(out.shape, kspace.shape)] = kspace
    return out
