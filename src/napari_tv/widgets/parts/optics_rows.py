"""The rows that describe a microscope: its wavelengths, and a kind for each channel."""

from collections.abc import Mapping

from magicgui import widgets
from qtpy.QtWidgets import QComboBox, QFormLayout

from napari_tv.core.arrays import checks
from napari_tv.pipeline.optics import OPTICS
from napari_tv.widgets.parts.fields import Dropdown, Field, Numbers, let_shrink, row_for

_SHORTEST = 20  # nm; no light is shorter, so a smaller number is in micrometres
_LIGHTS = {
    "wavelength": "The wavelength of the emitted light. Several go to the channels in turn.",
    "excitation": "The laser's wavelength. Several go to the channels in turn. Two-photon needs "
    "it; a confocal takes the emission's without it.",
}
_EXAMPLES = {
    "na": "such as 1.4",
    "wavelength": "520, or 460 600",
    "excitation": "such as 488, or 920",
    "immersion": "1.515 for oil",
    "pinhole": "1",
    "sheet": "such as 3",
    "lateral_width": "such as 0.06",
    "axial_width": "such as 0.6",
}


class Wavelengths(Numbers):
    """Nanometres on screen, and micrometres as its value."""

    def _read(self, text: str) -> float:
        typed = super()._read(text)
        return typed if typed < _SHORTEST else round(typed / 1000, 12)

    def _written(self, number: float) -> str:
        return super()._written(round(1000 * number, 9) if number < _SHORTEST else number)


class ChannelKinds(Field):
    """A dropdown for each channel. The value is the list of their choices."""

    def __init__(self, name: str, options: Mapping[str, str]) -> None:
        tooltip = "Each channel's kind of PSF."
        super().__init__(name, "Channels", tooltip, widgets.Container(labels=False))
        self.gives_keyword = False
        self.widget.margins = (0, 0, 0, 0)
        self._options = dict(options)
        self._form = QFormLayout()
        self.widget.native.layout().addLayout(self._form)
        self.boxes: list[QComboBox] = []

    def resize(self, count: int) -> None:
        """Add or remove dropdowns at the end, until there are so many."""
        while len(self.boxes) > count:
            self._form.removeRow(self.boxes.pop())
        while len(self.boxes) < count:
            box = QComboBox()
            box.addItems(self._options.values())
            box.setCurrentIndex(self.boxes[-1].currentIndex() if self.boxes else 0)
            self.boxes.append(box)
            let_shrink(box)
            box.currentIndexChanged.connect(self.widget.changed.emit)
            self._form.addRow(str(len(self.boxes)), box)

    @property
    def value(self) -> list[str]:
        return [list(self._options)[box.currentIndex()] for box in self.boxes]

    @value.setter
    def value(self, kinds: list[str]) -> None:
        with self.widget.changed.blocked():
            self.resize(len(kinds))
            for box, kind in zip(self.boxes, kinds, strict=True):
                box.setCurrentText(self._options[checks.choice("psf.shape", kind, self._options)])
        self.widget.changed.emit(self.widget)


def optics_rows() -> list[Field]:
    """Return a row for each of `OPTICS`. That of the stack's direction begins unanswered."""
    rows = {name: row_for(parameter) for name, parameter in OPTICS.items()}
    for name, tooltip in _LIGHTS.items():
        rows[name] = Wavelengths(name, OPTICS[name].label, tooltip, empty=None, unit="nm")
    for name, example in _EXAMPLES.items():
        rows[name].widget.native.setPlaceholderText(example)
    direction = OPTICS["first_plane"]
    choices = {"": "Choose…", **direction.choices}
    rows[direction.name] = Dropdown(direction.name, direction.label, direction.sentence, choices)
    return list(rows.values())
