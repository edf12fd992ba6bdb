"""The convergence plot and the table of metrics."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pyqtgraph
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from napari_tv.core.arrays.types import Array
from napari_tv.core.words import number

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
    "Change": "The result's mean less the input's.",
    "± (95%)": "Half the width of the 95% interval, of the true mean and so of the change.",
    "Expected error": "The rms of the uncertainty in the region.",
    "Input error": "The rms difference from the reference.",
    "Result error": "The rms difference from the reference.",
}


class Band(NamedTuple):
    """A shaded area around a `curve`, between two heights at each of some places."""

    curve: str
    places: Array
    low: Array
    high: Array


class Plot(pyqtgraph.PlotWidget):
    """A small plot of named curves, with the label `across` on its horizontal axis."""

    def __init__(
        self, across: str = "iteration", *, legend: bool = True, height: int = _HEIGHT
    ) -> None:
        super().__init__(enableMenu=False)
        self._height = height
        self.across = across
        self._has_legend = legend
        self.setFixedHeight(height)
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

    def draw(
        self,
        curves: Mapping[str, Curve],
        label: str,
        *,
        log: bool,
        band: Band | None = None,
        mark: float | None = None,
    ) -> None:
        """Replace the curves and the vertical label, and `mark` a place with a vertical line.

        The plot hides without two points.
        """
        self.curves = dict(curves)
        self.getPlotItem().clear()
        self.setLogMode(y=log)
        self.getAxis("left").setTicks([_DECADES] if log else None)
        self.setLabel("left", label)
        self.setLabel("bottom", self.across)
        legend_rows = len(curves) if self._has_legend and len(curves) > 1 else 0
        self.setFixedHeight(self._height + 20 * legend_rows)
        least = 0 if log else -math.inf
        heights = []
        for index, (name, points) in enumerate(curves.items()):
            drawable = [(x, y) for x, y in points if least < y < math.inf]
            heights += [y for _, y in drawable]
            if drawable:
                self._add_curve(
                    drawable, _COLOURS[index % len(_COLOURS)], name if legend_rows else None
                )
        if band is not None:
            self._add_band(band, _COLOURS[list(curves).index(band.curve)])
        if mark is not None:
            self.addItem(pyqtgraph.InfiniteLine(mark, pen="grey"), ignoreBounds=True)
        self.enableAutoRange()
        if log and heights:  # whole decades
            self.setYRange(
                math.floor(math.log10(min(heights))), math.ceil(math.log10(max(heights)))
            )
        self.setVisible(len(heights) > 1)

    def _add_band(self, band: Band, colour: str) -> None:
        """Shade a band in a pale colour, behind the curves."""
        known = np.isfinite(band.low)
        edges = [
            pyqtgraph.PlotCurveItem(band.places[known], x[known], pen=None)
            for x in (band.low, band.high)
        ]
        for item in (*edges, pyqtgraph.FillBetweenItem(*edges, brush=f"{colour}50")):
            self.addItem(item)

    def _add_curve(self, points: Curve, colour: str, name: str | None) -> None:
        """Plot a line through points, and mark them if they are few enough to tell apart."""
        xs, ys = zip(*points, strict=True)
        dots = {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": colour}
        self.plot(xs, ys, pen=colour, name=name, **(dots if len(points) < 60 else {}))


def _cell(column: str, value: object) -> str:
    """Return the text of a table's cell, with the precision that suits its column."""
    if "mean" in column and isinstance(value, float):  # more digits, since it is read against a ±
        return number(value, 5)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, int) or not isinstance(value, Real):
        return str(value)
    return format(value, _FORMATS[column]) if column in _FORMATS else number(float(value), 3)


def _heading(name: str, text: str) -> QTableWidgetItem:
    """Return a table's heading, whose tooltip explains the score of that name."""
    heading = QTableWidgetItem(text)
    heading.setToolTip(_MEANINGS.get(name, ""))
    return heading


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
        self.rows: dict[str, Mapping[str, str | float]] = {}

    def fill(self, rows: Mapping[str, Mapping[str, str | float]], *, scrolls: bool = False) -> None:
        """Replace the rows. With many columns, the table `scrolls` sideways or is transposed."""
        self.rows = dict(rows)
        columns = list(dict.fromkeys(name for scores in rows.values() for name in scores))
        cells = [[_cell(name, row.get(name, "")) for name in columns] for row in rows.values()]
        if len(columns) > 4 and not scrolls:  # a dock is too narrow for that many headings
            self._set_texts(columns, list(rows), list(zip(*cells, strict=True)))
        else:
            self._set_texts(list(rows), columns, cells)
        self.setVisible(bool(columns))
        self._fit_size(scroll_bar=scrolls and len(columns) > 3)

    def _set_texts(
        self, down: list[str], across: list[str], cells: Sequence[Sequence[str]]
    ) -> None:
        """Replace the headings down the side and across the top, and the rows of cells."""
        self.clear()
        self.setRowCount(len(down))
        self.setColumnCount(len(across))
        for row, name in enumerate(down):
            self.setVerticalHeaderItem(row, _heading(name, name))
        for column, name in enumerate(across):
            self.setHorizontalHeaderItem(column, _heading(name, name.removesuffix(" TV")))
        for row, texts in enumerate(cells):
            for column, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(row, column, item)

    def _fit_size(self, *, scroll_bar: bool) -> None:
        """Make the table as high as its rows. Without a scroll bar, the columns share its width."""
        self.resizeRowsToContents()
        header = self.horizontalHeader()
        height = header.sizeHint().height() + self.verticalHeader().length() + 4
        if scroll_bar:
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
            height += self.horizontalScrollBar().sizeHint().height()
        else:
            header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
            self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedHeight(height)
