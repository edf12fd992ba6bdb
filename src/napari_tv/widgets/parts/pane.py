"""Laying a dock out: rows, folds, and parts that scroll when the dock is too low for them."""

from collections.abc import Iterable

from qtpy.QtCore import QEvent, QRect, QSize, Qt
from qtpy.QtWidgets import (
    QFormLayout,
    QFrame,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_tv.widgets.parts.fields import Field, Note, Ticks


class Pane(QScrollArea):
    """A `column` of widgets. It shrinks to `least`, and either fits them or `grows` to fill."""

    def __init__(self, least: int, *, grows: bool) -> None:
        super().__init__()
        self._least = least
        self._grows = grows
        body = QWidget()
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

    def keep_in_view(self, height: int) -> None:
        """Set the height in pixels below which the pane never shrinks."""
        if height != self._least:
            self._least = height
            self.updateGeometry()

    def sizeHint(self) -> QSize:
        """Ask Qt for the height of the wrapped content, or a modest one if the pane grows."""
        body = self.widget()
        wrapped = body.heightForWidth(self.width() - self.verticalScrollBar().sizeHint().width())
        height = body.minimumSizeHint().height() if wrapped < 0 else wrapped
        return QSize(340, max(self._least + 50, 150) if self._grows else height + 4)

    def minimumSizeHint(self) -> QSize:
        return QSize(320, min(self._least, self.sizeHint().height()))

    def event(self, event: QEvent) -> bool:
        """Have Qt ask for the size again whenever the content or the width changes."""
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return super().event(event)


class _Rows(QFormLayout):
    """A form layout that gives wrapped text its full height."""

    def setGeometry(self, rect: QRect) -> None:
        """Lay the rows out in a rectangle, with their heights worked out anew."""
        # Qt may reuse the heights that it found for its preferred width, which cuts wrapped text
        # off. Asked about another width, it works them out anew.
        self.heightForWidth(1)
        super().setGeometry(rect)


def form(fields: Iterable[Field]) -> QWidget:
    """Return the fields as labelled rows."""
    box = QWidget()
    layout = _Rows(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for field in fields:
        if isinstance(field, Note) and not field.label.text():
            field.label.setParent(box)
            field.label.setFixedSize(0, 0)
            layout.addRow(field.widget.native)
        elif isinstance(field, Ticks):
            layout.addRow(field.label)
            layout.addRow(field.widget.native)
        else:
            layout.addRow(field.label, field.widget.native)
        field.lay_out()
    return box


class Fold(QWidget):
    """A heading that shows or hides its content. Its arrow is text, so it follows the theme."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self._title = title
        self._content = content
        self.heading = QPushButton()
        self.heading.setCheckable(True)
        self.heading.setStyleSheet("text-align: left; background: transparent; padding: 2px 0;")
        self.heading.toggled.connect(self._toggle)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.heading)
        layout.addWidget(content)
        self._toggle(False)

    def _toggle(self, opened: bool) -> None:
        """Show or hide the content, and turn the heading's arrow."""
        self.heading.setText(f"{'▾' if opened else '▸'} {self._title}")
        self._content.setVisible(opened)
