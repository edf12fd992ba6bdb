"""An encoding in ISMRMRD's XML header: the grid that was measured, and the one that is wanted."""

import math
from xml.etree import ElementTree

import numpy as np

from napari_tv.core.arrays.types import Array, Shape
from napari_tv.core.mri import fourier

_FINER = 1.02  # pixels that the header wants smaller by less than this stay as they are


class EncodingHeader:
    """One encoding, and the scanner's maker. Nothing else, such as the patient, is read.

    Axes are x (the readout), y and z. Scanners' headers often break the schema in parts that do
    not matter here, so it is not validated.
    """

    def __init__(self, xml: bytes | str, index: int = 0) -> None:
        root = ElementTree.fromstring(xml)
        found = root.findall("{*}encoding") or [ElementTree.Element("none")]
        self.vendor = root.findtext("{*}acquisitionSystemInformation/{*}systemVendor", "").lower()
        self._root = found[min(index, len(found) - 1)]
        self.trajectory = self.text("trajectory").lower() or "cartesian"
        self.matrix = {a: int(self.number(f"encodedSpace/matrixSize/{a}", 1)) for a in "xyz"}
        self.field = {a: self.number(f"encodedSpace/fieldOfView_mm/{a}", 0) for a in "xyz"}
        self.wanted_matrix = {a: int(self.number(f"reconSpace/matrixSize/{a}", 0)) for a in "xyz"}
        self.wanted_field = {a: self.number(f"reconSpace/fieldOfView_mm/{a}", 0) for a in "xyz"}

    def text(self, path: str) -> str:
        """Return an element's text, or ""."""
        return (self._root.findtext("{*}" + path.replace("/", "/{*}")) or "").strip()

    def number(self, path: str, default: float) -> float:
        """Return an element's number."""
        return float(self.text(path) or default)

    def without_oversampling(self, data: Array, mask: Array, axis: int) -> tuple[Array, Array]:
        """Crop the readout, which lies along a negative `axis`, to the wanted field of view."""
        size = data.shape[axis]
        keep = round(size * self.wanted_field["x"] / (self.field["x"] or math.inf))
        if not 0 < keep < size:
            return data, mask
        box = np.arange(keep) + size // 2 - keep // 2
        data = fourier.to_kspace(fourier.to_image(data, [axis]).take(box, axis), [axis])
        same = np.round((np.arange(keep) - keep // 2) * size / keep).astype(int) + size // 2
        return data, mask.take(same.clip(0, size - 1), axis)

    def recon_space(self, axes: str, sides: Shape) -> tuple[Shape, tuple[float, ...] | None, Shape]:
        """Return the grid to solve on, its pixel's size, and the shape of the middle to keep.

        The grid is larger than `sides` where the header asks for finer pixels than were measured.
        """
        if not all(self.field[a] for a in axes):
            return sides, None, ()
        grid, spacing, crop = [], [], []
        for a, side in zip(axes, sides, strict=True):
            field = side * self.field[a] / self.matrix[a]
            wanted = self.wanted_field[a] / (self.wanted_matrix[a] or math.inf)
            grid.append(round(field / wanted) if field / side > _FINER * wanted > 0 else side)
            spacing.append(field / grid[-1])
            kept = round(self.wanted_field[a] / spacing[-1]) or grid[-1]
            close = abs(kept - self.wanted_matrix[a]) <= 0.02 * kept
            crop.append(min(self.wanted_matrix[a] if close else kept, grid[-1]))
        return tuple(grid), tuple(spacing), tuple(crop) if crop != grid else ()


def padded(kspace: Array, grid: Shape) -> Array:
    """Return centred k-space with zeros around its last axes."""
    if kspace.shape[-len(grid) :] == grid:
        return kspace
    out = np.zeros(kspace.shape[: -len(grid)] + grid, kspace.dtype)
    out[fourier.middle(out.shape, kspace.shape)] = kspace
    return out
