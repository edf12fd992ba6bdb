"""What a tool says: one line of outcome, then each warning with what to do about it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from napari_tv.core.findings import Gravity, gravity_of
from napari_tv.core.message import Message
from napari_tv.messages.panel import PanelWording
from napari_tv.widgets.parts.fields import plain_label

Actions = Mapping[str, Callable[[], object]]
_ORANGE = "color: #d9731a;"


class Remark(NamedTuple):
    """A sentence that stays in view, and the buttons that answer it."""

    words: str | Message | Warning
    gravity: Gravity = Gravity.DOUBT
    actions: Actions = {}  # noqa: RUF012

    @classmethod
    def on(cls, warning: str | Message | Warning) -> "Remark":
        """Return a Python warning or a text as a remark, which is a note if it holds one."""
        return cls(warning, gravity_of(warning))

    @property
    def is_warning(self) -> bool:
        """Whether it is more than a note."""
        return self.gravity > Gravity.NOTE


class Status(QWidget):
    """The outcome and the remarks.

    Attributes
    ----------
    details
        The rest of what there is to say. Its owner may move it into a fold.
    wording
        Puts messages into words. Its owner gives it one that knows the form's rows.
    """

    changed = Signal()

    def __init__(self, attempt: Callable[[Callable[[], object]], None]) -> None:
        super().__init__()
        self._attempt = attempt  # calls a button's action, and reports a failure
        self.wording = PanelWording()
        self.remarks: list[Remark] = []
        self.outcome = _selectable()
        self.details = _selectable()
        self._rows: list[QWidget] = []  # one for each remark
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(3)
        self._column.addWidget(self.outcome)
        self._column.addWidget(self.details)
        self.details.hide()

    def text(self) -> str:
        """Return the outcome, the remarks and the details as lines of text."""
        remarks = (self.wording.say(remark.words) for remark in self.remarks)
        lines = self.outcome.text(), *remarks, self.details.text()
        return "\n".join(filter(None, lines))

    def report(
        self,
        outcome: str | Message,
        remarks: Sequence[Remark] = (),
        details: str | Message = "",
        *,
        failed: bool = False,
    ) -> None:
        """Replace the outcome, the remarks and the details. The gravest remark comes first."""
        if failed != bool(self.outcome.styleSheet()):
            self.outcome.setStyleSheet(_ORANGE if failed else "")
        self.outcome.setText(self.wording.say(outcome))
        self.details.setText(self.wording.say(details))
        self.details.setHidden(not self.details.text())
        for row in self._rows:
            row.hide()
            row.deleteLater()
        self.remarks = []
        self._rows = []
        for remark in sorted(remarks, key=lambda x: -x.gravity):
            self.add(remark)
        self.changed.emit()

    def add(self, remark: Remark) -> None:
        """Show one more remark, with its buttons under it."""
        row = QWidget()
        label = _selectable()
        buttons = QHBoxLayout()
        words = self.wording.say(remark.words)
        label.setText(f"⚠ {words}" if remark.is_warning else words)
        label.setStyleSheet(_ORANGE if remark.is_warning else "")
        column = QVBoxLayout(row)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addWidget(label)
        label.setVisible(bool(words))
        column.addLayout(buttons)
        for text, action in remark.actions.items():
            button = QPushButton(text)
            buttons.addWidget(button)
            button.clicked.connect(lambda *_, action=action: self._attempt(action))
        buttons.addStretch()
        self._column.addWidget(row)
        self.remarks.append(remark)
        self._rows.append(row)
        self.changed.emit()

    def least_height(self) -> int:
        """Return the height in pixels of the outcome and first remark, in a narrow dock."""
        return sum(max(part.heightForWidth(300), 0) + 6 for part in (self.outcome, *self._rows[:1]))


def _selectable() -> QLabel:
    """Return a label whose text can be selected and copied."""
    label = plain_label()
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label
