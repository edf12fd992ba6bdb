"""The convergence plot, on which the solvers of one problem can be compared."""

from collections.abc import Mapping, Sequence

from qtpy.QtWidgets import QComboBox, QHBoxLayout, QVBoxLayout, QWidget

from napari_tv.core.result import Record
from napari_tv.widgets.parts.fields import plain_label
from napari_tv.widgets.parts.report import Curve, Plot

# The field of a `Record` for each choice.
_HEIGHTS = {"Gap": "error", "Energy": "objective"}
_ACROSS = {"iterations": "iteration", "seconds": "seconds"}
_TIP = (
    "The energy is what the solver minimises. The gap is how far above the minimum that may still "
    "be, as a share of it; where no bound can be proven, it is an estimate. Run another solver "
    "on the same input to compare the two."
)


class Convergence(QWidget):
    """A `plot` of the last run, beside the earlier solvers on the same problem.

    Attributes
    ----------
    upwards, across
        The choices of what the two axes show.
    """

    def __init__(self) -> None:
        super().__init__()
        self.plot = Plot()
        self.upwards = QComboBox()
        self.across = QComboBox()
        self.upwards.addItems(_HEIGHTS)
        self.across.addItems(_ACROSS)
        self._problem: object = None
        self._runs: dict[str, Sequence[Record]] = {}

        self._choices = QWidget()
        self._choices.setToolTip(_TIP)
        row = QHBoxLayout(self._choices)
        row.setContentsMargins(0, 0, 0, 0)
        for part in (self.upwards, plain_label("against"), self.across):
            row.addWidget(part)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self._choices)
        column.addWidget(self.plot)
        for box in (self.upwards, self.across):
            box.currentTextChanged.connect(lambda _: self._draw(self._runs))
        self.forget()

    def follow(self, records: Sequence[Record]) -> None:
        """Show a run that is going on. Its problem is not yet known, so it stands alone."""
        self._draw({"running": records})

    def add(self, problem: object, solver: str, records: Sequence[Record]) -> None:
        """Show a finished run, with the last run of each other solver if the problem is equal."""
        if problem != self._problem:
            self._problem = problem
            self._runs = {}
        self._runs[solver] = records
        self._draw(self._runs)

    def show_other(self, curves: Mapping[str, Curve], label: str) -> None:
        """Show some other measure against the iteration, until the user chooses an axis."""
        self.plot.across = "iteration"
        self.plot.draw(curves, label, log=False)

    def forget(self) -> None:
        """Drop all runs, and hide."""
        self._runs = {}
        self._draw({})

    def _draw(self, runs: dict[str, Sequence[Record]]) -> None:
        """Plot some runs on the chosen axes."""
        height = _HEIGHTS[self.upwards.currentText()]
        across = _ACROSS[self.across.currentText()]
        curves = {
            name: [(getattr(record, across), getattr(record, height)) for record in records]
            for name, records in runs.items()
        }
        self.plot.across = across
        self.plot.draw(curves, self.upwards.currentText().lower(), log=height == "error")
        self._choices.setVisible(sum(map(len, runs.values())) > 1)
