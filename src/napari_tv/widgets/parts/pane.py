"""A part of a dock that scrolls when the dock is too low for it."""

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget


class Pane(QScrollArea):
    """A `column` of widgets. It shrinks to `least`, and either fits them or `grows` to fill."""

    def __init__(self, least: int, *, grows: bool) -> None:
        super().__init__()
        self._least, self._grows, body = least, grows, QWidget()
        self.column = QVBoxLayout()
        self.column.setSpacing(5)
        outer = QVBoxLayout(body)
        outer.setContentsMargins(6, 2, 6, 2)
        outer.addLayout(self.column)
        outer.addStretch(1)
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        policy = QSizePolicy.Policy
        self.setSizePolicy(policy.Preferred, policy.Expanding if grows else policy.Maximum)

    def sizeHint(self) -> QSize:
        body = self.widget()
        wrapped = body.heightForWidth(self.width() - self.verticalScrollBar().sizeHint().width())
        height = body.minimumSizeHint().height() if wrapped < 0 else wrapped
        return QSize(340, 2 * self._least if self._grows else height + 4)

    def minimumSizeHint(self) -> QSize:
        return QSize(320, min(self._least, self.sizeHint().height()))

    def event(self, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return super().event(event)
