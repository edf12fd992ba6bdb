"""A small picture in a form."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtGui import QImage, QPixmap
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.widgets.parts.fields import Note

_HEIGHT = 64
_FAINT = 0.004  # of the peak; what is fainter is cropped. Set by hand
_GAMMA = 0.4  # brightens the faint parts. Set by hand


def _sections(volume: Array, voxel: Array) -> list[Array]:
    """Return a PSF's XY section through its peak, and XZ if it has depth, in square pixels."""
    middle = np.array(volume.shape) // 2
    peak = np.unravel_index(volume.argmax(), volume.shape)
    bright = np.argwhere(volume > _FAINT * volume.max())
    reach = np.max((np.abs(bright - middle) + 1) * voxel)
    distances = np.linspace(-reach, reach, _HEIGHT)
    z, y, x = np.round(middle[:, None] + distances / voxel[:, None]).astype(int)
    sections = [(volume[peak[0]], y)]
    if len(volume) > 1:
        sections.append((volume[:, peak[1]], z))
    return [
        ndimage.map_coordinates(section, np.meshgrid(rows, x, indexing="ij"), order=0)
        for section, rows in sections
    ]


class Thumbnail(Note):
    """A grey picture of a PSF through its peak: XY, and beside it XZ if it is a volume."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        words = "The PSF through its peak: XY, and for a stack XZ. Faint parts are brightened."
        self.widget.native.setToolTip(words)

    def draw(self, psf: Array, sides: Sequence[float] | None = None) -> None:
        """Show a PSF's bright part, on one scale along all axes, given the voxel's `sides`."""
        voxel = np.array((1, 1, *(sides or [1] * psf.ndim))[-3:])
        volume = psf.reshape(-1, *(1, 1, *psf.shape)[-3:]).max(axis=0)  # with exactly three axes
        planes = _sections(volume, voxel)
        sheet = np.hstack([np.pad(plane, [(0, 0), (0, 2)]) for plane in planes]).clip(0)
        grey = (255 * (sheet / volume.max()) ** _GAMMA).astype(np.uint8).tobytes()
        width = sheet.shape[1]
        image = QImage(grey, width, _HEIGHT, width, QImage.Format.Format_Grayscale8)
        self.widget.native.setPixmap(QPixmap.fromImage(image.copy()))
