"""The convergence plot and the table of metrics."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import pyqtgraph
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from napari_tv.core.words import number
from napari_tv.viewer.jobs.scores import Scores

Curve = Sequence[tuple[float, float]]
_COLOURS = (
    "#3b93e0",
    "#e8862e",
    "#36a866",
    "#d05ca8",
    "#8d7bd8",
    "#b0a030",
    "#30a8b0",
    "#d9534f",
)  # legible in both themes
_HEIGHT = 135  # pixels, without the legend
_DECADES = [(power, f"1e{power}") for power in range(-16, 4)]
_FORMATS = {"PSNR": ".2f", "SNR": ".2f", "SSIM": ".3f", "HFEN": ".3f", "Seconds": ".3f"}
_MEANINGS = {
    "PSNR": "Peak signal-to-noise ratio in dB. Higher is better.",
    "SNR": "Signal-to-noise ratio in dB. Higher is better.",
    "SSIM": "Structural similarity. 1 is perfect.",
    "Est. error": "The rms error to expect, given the noise found. Lower is better.",
    "NRMSE": "The error's length over the true image's. 0 is perfect.",
    "Rate": "The share of k-space that was used.",
    "Misfit": "The rms distance of the measured samples from the result's, over all coils. "
    "Noise alone gives about √(2 × coils) times the noise found.",
    "HFEN": "Relative error of edges and fine detail. 0 is perfect.",
}


class Plot(pyqtgraph.PlotWidget):
    """Some curves."""

    def __init__(self, across: str = "iteration", *, legend: bool = True) -> None:
        super().__init__(enableMenu=False)
        self.across, self._has_legend = across, legend
        self.setFixedHeight(_HEIGHT)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        menu = self.getPlotItem().ctrlMenu  # made even when disabled; unowned, it would outlive us
        menu.setParent(self, menu.windowFlags())
        self._legend = self.getPlotItem().legend = pyqtgraph.LegendItem(verSpacing=-6)
        self.getPlotItem().layout.addItem(self._legend, 4, 1)  # on the curves it would hide some
        self.curves: dict[str, Curve] = {}

    def set_theme(self, name: str) -> None:
        """Take the text colour of a napari theme."""
        theme = get_theme(name)
        colour = theme.text.as_hex()
        self.setBackground(theme.background.as_hex())
        self._legend.setLabelTextColor(colour)
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(colour)
            self.getAxis(side).setTextPen(colour)

    def draw(self, curves: Mapping[str, Curve], label: str, *, log: bool) -> None:
        """Replace the curves."""
        self.curves = dict(curves)
        self.getPlotItem().clear()
        self.setLogMode(y=log)
        self.getAxis("left").setTicks([_DECADES] if log else None)
        self.setLabel("left", label)
        self.setLabel("bottom", self.across)
        least = 0 if log else -math.inf
        named = len(curves) if self._has_legend and len(curves) > 1 else 0
        self.setFixedHeight(_HEIGHT + 20 * named)
        for k, (name, points) in enumerate(curves.items()):
            kept = [point for point in points if least < point[1] < math.inf]
            colour = _COLOURS[k % len(_COLOURS)]
            dots = {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": colour}
            if kept:
                self.plot(
                    *zip(*kept, strict=True),
                    pen=colour,
                    name=name if named else None,
                    **dots if len(kept) < 60 else {},
                )
        heights = [y for points in curves.values() for _, y in points if least < y < math.inf]
        self.enableAutoRange()
        if log and heights:
            self.setYRange(
                math.floor(math.log10(min(heights))), math.ceil(math.log10(max(heights)))
            )
        self.setVisible(len(heights) > 1)


def _cell(column: str, value: object) -> str:
    if isinstance(value, int) or not isinstance(value, Real):
        return str(value)
    return format(value, _FORMATS[column]) if column in _FORMATS else number(float(value), 3)


class Table(QTableWidget):
    """A row of scores for each image."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setMinimumSectionSize(20)
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        self.rows: dict[str, Scores] = {}

    def fill(self, rows: Mapping[str, Scores], *, scrolls: bool = False) -> None:
        """Replace the rows. With many columns, it `scrolls` sideways or else is turned."""
        self.rows = dict(rows)
        columns = list(dict.fromkeys(name for scores in rows.values() for name in scores))
        cells = [[_cell(name, row.get(name, "")) for name in columns] for row in rows.values()]
        down, across = list(rows), columns
        if len(columns) > 4 and not scrolls:  # a dock is too narrow for that many headings
            cells, down, across = [list(x) for x in zip(*cells, strict=True)], across, down
        self.clear()
        self.setRowCount(len(down))
        self.setColumnCount(len(across))
        for place, names in (
            (self.setVerticalHeaderItem, down),
            (self.setHorizontalHeaderItem, across),
        ):
            for k, name in enumerate(names):
                heading = QTableWidgetItem(name.removesuffix(" TV") if names is across else name)
                heading.setToolTip(_MEANINGS.get(name, ""))
                place(k, heading)
        for row, texts in enumerate(cells):
            for column, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(row, column, item)
        self.setVisible(bool(columns))
        self.resizeRowsToContents()
        heights = self.horizontalHeader().sizeHint().height() + self.verticalHeader().length()
        wide, mode = scrolls and len(columns) > 3, QHeaderView.ResizeMode
        self.horizontalHeader().setSectionResizeMode(
            mode.ResizeToContents if wide else mode.Stretch
        )
        policy = Qt.ScrollBarPolicy
        self.setHorizontalScrollBarPolicy(
            policy.ScrollBarAlwaysOn if wide else policy.ScrollBarAlwaysOff
        )
        self.setFixedHeight(heights + 4 + wide * self.horizontalScrollBar().sizeHint().height())
