"""A picture of one plane, with a crosshair that the mouse moves and letters at its edges."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_tv.viewer.jobs.planes import Plane

_COLOUR = QColor("#ffc61a")
_HEIGHT = 125  # pixels
_GAP = 5  # pixels that the crosshair leaves free around its middle
_ALIGN = Qt.AlignmentFlag
_EDGES = {
    "top": _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    "bottom": _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
    "left": _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    "right": _ALIGN.AlignRight | _ALIGN.AlignVCenter,
}


class PlaneView(QWidget):
    """Shows one layer's picture of a `plane`.

    Attributes
    ----------
    pointed
        Is emitted with how far down and to the right of the picture the mouse is pressed.
    """

    pointed = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.plane: Plane | None = None
        self._image = QImage()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(60, _HEIGHT)

    def sizeHint(self) -> QSize:
        return QSize(_HEIGHT, _HEIGHT)

    def draw(self, plane: Plane, layer: str) -> None:
        """Show the picture of the layer with some name."""
        colours = np.ascontiguousarray(plane.pictures[layer])
        height, width, _ = colours.shape
        pixels = colours.tobytes()
        self._image = QImage(pixels, width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()
        self.plane = plane
        self.update()

    def frame(self) -> QRectF:
        """Return where the picture lies: as large as fits, in the middle."""
        aspect = self.plane.aspect if self.plane else 1.0
        width = min(self.width(), self.height() / aspect)
        height = width * aspect
        return QRectF((self.width() - width) / 2, (self.height() - height) / 2, width, height)

    def paintEvent(self, _: Any) -> None:
        if self.plane is None:
            return
        frame, painter = self.frame(), QPainter(self)
        painter.fillRect(self.rect(), QColor("black"))
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(frame, self._image)
        painter.setPen(_COLOUR)
        down, right = self.plane.crosshair
        x, y = frame.left() + right * frame.width(), frame.top() + down * frame.height()
        for start, end in ((frame.left(), x - _GAP), (x + _GAP, frame.right())):
            painter.drawLine(QPointF(start, y), QPointF(end, y))
        for start, end in ((frame.top(), y - _GAP), (y + _GAP, frame.bottom())):
            painter.drawLine(QPointF(x, start), QPointF(x, end))
        painter.setPen(QColor("white"))
        for side, letters in self.plane.sides.items():
            painter.drawText(self.rect(), _EDGES[side], letters)
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        frame, place = self.frame(), event.position()
        down = (place.y() - frame.top()) / frame.height()
        self.pointed.emit(down, (place.x() - frame.left()) / frame.width())

    mouseMoveEvent = mousePressEvent
