"""A small picture in a form."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtGui import QImage, QPixmap
from scipy import ndimage

from napari_tv.core.arrays.types import Array
from napari_tv.widgets.parts.fields import Note

_HEIGHT = 64
_FAINT = 0.004  # of the peak


class Thumbnail(Note):
    """A grey picture of a PSF through its peak: XY, and beside it XZ if it is a volume."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        words = "The PSF through its peak: XY, and for a stack XZ. Faint parts are brightened."
        self.widget.native.setToolTip(words)

    def draw(self, psf: Array, sides: Sequence[float] | None = None) -> None:
        """Show its bright part, on one scale along all axes, given the voxel's `sides`."""
        steps = np.array((1, 1, *(sides or [1] * psf.ndim))[-3:])
        psf = psf.reshape(-1, *(1, 1, *psf.shape)[-3:]).max(axis=0)
        middle, peak = np.array(psf.shape) // 2, np.unravel_index(psf.argmax(), psf.shape)
        reach = np.max((np.abs(np.argwhere(psf > _FAINT * psf.max()) - middle) + 1) * steps)
        places = np.linspace(-reach, reach, _HEIGHT)
        z, y, x = np.round(middle[:, None] + places / steps[:, None]).astype(int)
        views = [(psf[peak[0]], y), (psf[:, peak[1]], z)][: 1 + (len(psf) > 1)]
        planes = [
            ndimage.map_coordinates(v, np.meshgrid(k, x, indexing="ij"), order=0) for v, k in views
        ]
        sheet = np.hstack([np.pad(plane, [(0, 0), (0, 2)]) for plane in planes]).clip(0)
        grey = (255 * (sheet / psf.max()) ** 0.4).astype(np.uint8).tobytes()
        image = QImage(
            grey, sheet.shape[1], _HEIGHT, sheet.shape[1], QImage.Format.Format_Grayscale8
        )
        self.widget.native.setPixmap(QPixmap.fromImage(image.copy()))
