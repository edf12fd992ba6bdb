"""The rows of a form. Each gives one keyword of a task."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from magicgui import widgets
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QHBoxLayout,
    QLabel,
)

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.core.tasks.parameters import Parameter
from napari_tv.core.words import number as rounded
from napari_tv.viewer.layers.queries import kind_of, notes_of

_NO_LAYER = "(none)"
_LONGEST = 10  # characters; a longer number that the program fills in is shown rounded


def parse_number(text: str, label: str) -> float:
    """Return a number as people type it: 1e-6, 25000, 0.05 or 0,05."""
    text = text.strip().replace("−", "-")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        whole, decimal = text.replace(",", ""), text.replace(",", ".")
        raise InputError(f"{label}: {text} could mean {whole} or {decimal}; type one of those.")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{label}: {text!r} is not a number; type one like 0.05.") from None


def plain_label(text: str = "") -> QLabel:
    """Return a wrapping label that never takes its text for markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def let_shrink(box: QComboBox) -> None:
    """Keep a long entry from making the dock wider."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)


class Field:
    """A magicgui widget with a label, for the keyword `name`.

    An `optional` one gives no keyword while it has its `default`. One that is `beside_run` never
    scrolls out of view.
    """

    def __init__(self, name: str, label: str, tooltip: str, widget: widgets.Widget) -> None:
        self.name = name
        self.widget = widget
        self.label = QLabel(label)
        self.shown = True
        self.gives_keyword = True
        self.optional = False
        self.default = None
        self.beside_run = False
        for part in (self.label, widget.native):
            part.setToolTip(tooltip and f"<p>{tooltip}</p>")  # as rich text, it wraps

    @property
    def value(self) -> Any:
        """The keyword's value."""
        return self.widget.value

    @value.setter
    def value(self, value: Any) -> None:
        self.widget.value = value

    def on_change(self, action: Callable[[], None]) -> None:
        """Call `action` whenever the value changes."""
        self.widget.changed.connect(lambda *_: action())

    def show(self, shown: bool) -> None:
        """Show or hide the row. A hidden row gives no keyword."""
        if shown == self.shown:
            return
        self.shown = shown
        self.lay_out()

    @property
    def is_in_view(self) -> bool:
        """Whether the field takes up a row of its form."""
        return self.shown

    def lay_out(self) -> None:
        """Show or hide the label and the widget as `is_in_view` says, once they are in a form."""
        for part in (self.label, self.widget.native):
            if part.parent() is not None:
                part.setHidden(not self.is_in_view)

    def set_unit(self, unit: str) -> None:
        """Write a unit at the right end of the field's text box."""
        box = self.widget.native
        if (label := box.findChild(QLabel)) is None:
            row = QHBoxLayout(box)
            row.setContentsMargins(0, 0, 4, 0)
            label = plain_label()
            row.addWidget(label, 0, Qt.AlignmentFlag.AlignRight)
            label.setWordWrap(False)
            label.setStyleSheet("background: transparent;")
        label.setText(unit)
        box.setTextMargins(0, 0, round(1.15 * label.sizeHint().width()) + 2, 0)


class Tick(Field):
    """A check box, for yes or no."""

    def __init__(self, name: str, label: str, tooltip: str, value: bool = False) -> None:
        super().__init__(name, "", tooltip, widgets.CheckBox(value=value))
        self.widget.text = label  # the constructor would turn underscores into spaces


class Ticks(Field):
    """Check boxes in two columns. The value is the list of the ticked options."""

    def __init__(
        self, name: str, label: str, options: Mapping[str, str], ticked: list[str]
    ) -> None:
        super().__init__(name, label, "", widgets.Container(labels=False))
        self.widget.margins = (0, 0, 0, 0)
        grid = QGridLayout()
        self.widget.native.layout().addLayout(grid)
        grid.setSpacing(0)
        self.boxes = {value: QCheckBox(words) for value, words in options.items()}
        for k, box in enumerate(self.boxes.values()):
            grid.addWidget(box, k // 2, k % 2)
        self.value = ticked

    @property
    def value(self) -> list[str]:
        return [value for value, box in self.boxes.items() if box.isChecked()]

    @value.setter
    def value(self, ticked: list[str]) -> None:
        for value, box in self.boxes.items():
            box.setChecked(value in ticked)


class Switch(Tick):
    """A tick between two values. A recipe may set another value for it to stand for."""

    def __init__(self, declared: Parameter, on: object, off: object) -> None:
        super().__init__(declared.name, declared.label, declared.sentence, bool(declared.default))
        self._on = on
        self._off = off
        self.optional = True
        self.default = self.value

    @property
    def value(self) -> Any:
        return self._on if self.widget.value else self._off

    @value.setter
    def value(self, value: Any) -> None:
        if value and value is not True:  # from now on, the tick stands for this value
            self._on = value
        self.widget.value = bool(value)


class Number(Field):
    """A number of any magnitude. Left empty, or with the word "auto", it gives `empty`."""

    def __init__(
        self,
        name: str,
        label: str,
        tooltip: str,
        value: float | None = None,
        *,
        empty: object = "auto",
        whole: bool = False,
        unit: str = "",
    ) -> None:
        super().__init__(name, label, tooltip, widgets.LineEdit())
        self._whole = whole
        self._empty = empty if value is None else value
        self.widget.native.setPlaceholderText("auto" if value is None else f"{value:g}")
        self.value = value
        if unit:
            self.set_unit(unit)

    @property
    def value(self) -> Any:
        text = self.widget.value.strip()
        return self._empty if self.is_blank else self._parse(self._exact.get(text, text))

    @value.setter
    def value(self, value: Any) -> None:
        if value is None or isinstance(value, str):
            numbers = []
        else:
            numbers = list(value) if isinstance(value, list | tuple) else [value]
        exact = [self._written(number) for number in numbers]
        shown = " ".join(text if len(text) <= _LONGEST else rounded(float(text)) for text in exact)
        self._exact = {shown: " ".join(exact)}  # all digits count, until the user types
        self.widget.value = shown
        self.widget.native.setCursorPosition(0)

    @property
    def is_blank(self) -> bool:
        """Whether no number was typed."""
        return self.widget.value.strip().lower() in ("", "auto")

    def _written(self, number: float) -> str:
        """Return a number with all its digits, and a whole one without ".0"."""
        return repr(float(number)).removesuffix(".0")

    def _parse(self, text: str) -> object:
        """Return the value for all of the typed text, which here is one number."""
        return self._read(text)

    def _read(self, text: str) -> float:
        """Parse one number, as an int if it is whole and the row is for whole numbers."""
        number = parse_number(text, self.label.text())
        return int(number) if self._whole and number.is_integer() else number


class Numbers(Number):
    """One number, or several with spaces between them."""

    def _parse(self, text: str) -> object:
        """Return the typed number, or a list of several. A comma alone is a decimal mark."""
        numbers = [self._read(word) for word in re.split(r"[,;]?\s+|;", text)]
        return numbers if len(numbers) > 1 else numbers[0]


class Note(Field):
    """A line of text in the form. It gives no keyword."""

    def __init__(self, name: str, label: str = "") -> None:
        super().__init__(name, label, "", widgets.Label())
        self.widget.native.setTextFormat(Qt.TextFormat.PlainText)
        self.widget.native.setWordWrap(True)
        self.widget.native.setSizePolicy(plain_label().sizePolicy())
        self.gives_keyword = False

    def on_change(self, action: Callable[[], None]) -> None:
        """Ignore the callback, since the user cannot change a note."""


class Button(Field):
    """A button in the form. It gives no keyword."""

    def __init__(self, name: str, text: str, tooltip: str, action: Callable[[], None]) -> None:
        super().__init__(name, "", tooltip, widgets.PushButton(text=text))
        self.gives_keyword = False
        self.on_change(action)


class Buttons(Field):
    """Buttons side by side, each with its text and its action. They give no keyword."""

    def __init__(self, name: str, actions: Mapping[str, Callable[[], None]]) -> None:
        self.buttons = {text: widgets.PushButton(text=text) for text in actions}
        row = widgets.Container(
            widgets=list(self.buttons.values()), layout="horizontal", labels=False
        )
        row.margins = (0, 0, 0, 0)
        super().__init__(name, "", "", row)
        self.gives_keyword = False
        for text, action in actions.items():
            self.buttons[text].changed.connect(lambda *_, action=action: action())


class _EachChannel(tuple[str, ...]):
    """A list of choices, as one option."""


class Dropdown(Field):
    """One of a few values, each with the words that show it; or a list of them, for channels."""

    def __init__(self, name: str, label: str, tooltip: str, options: Mapping[Any, str]) -> None:
        self.options = dict(options)
        combo = widgets.ComboBox(
            choices=lambda _: [(words, value) for value, words in self.options.items()]
        )
        super().__init__(name, label, tooltip, combo)
        let_shrink(combo.native)

    @property
    def is_in_view(self) -> bool:
        """Whether the field takes up a row: not with one choice, unless it is the input's.

        It gives its keyword all the same.
        """
        return self.shown and (len(self.options) > 1 or self.name == "layer")

    def offer(self, options: Mapping[Any, str]) -> None:
        """Replace the options, keeping the chosen one if it is still among them."""
        if list(options.items()) == list(self.options.items()):
            return
        before = self.widget.value
        self.options = dict(options)
        with self.widget.changed.blocked():
            self.widget.native.clear()  # else magicgui matches the entries by their words
            self.widget.reset_choices()
            if before in options:
                self.widget.value = before
        self.lay_out()
        if self.widget.value != before:
            self.widget.changed.emit(self.widget.value)

    @property
    def value(self) -> Any:
        value = self.widget.value
        return list(value) if isinstance(value, _EachChannel) else value

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(value, list) and set(value) <= self.options.keys():
            single = {
                option: words
                for option, words in self.options.items()
                if not isinstance(option, _EachChannel)
            }
            value = _EachChannel(value)  # a list becomes one more option, instead of the last
            self.offer(single | {value: ", ".join(single[one] for one in value)})
        if isinstance(value, list) or value not in self.options:
            choices = ", ".join(map(repr, self.options))
            raise InputError(
                Message(
                    "{name:keyword} is {value!r}; this tool offers {choices}.",
                    name=self.name,
                    value=value,
                    choices=choices,
                )
            )
        self.widget.value = value


class LayerChoice(Dropdown):
    """A layer of some kinds, or one of the `extras`: by default none."""

    def __init__(
        self,
        name: str,
        label: str,
        tooltip: str,
        kinds: tuple[str, ...] = ("Image",),
        extras: Mapping[str, str] | None = None,
    ) -> None:
        self.kinds = kinds
        self._extras = {"": _NO_LAYER} if extras is None else dict(extras)
        self._layers: dict[str, Layer] = {}
        super().__init__(name, label, tooltip, self._extras)

    def refresh(self, layers: Iterable[Layer]) -> None:
        """Offer the fitting layers. They go by id, so that renaming one changes nothing."""
        lasting = (layer for layer in layers if "transient" not in notes_of(layer))
        self._layers = {str(x.unique_id): x for x in lasting if kind_of(x) in self.kinds}
        options = dict(self._extras)
        for key, layer in self._layers.items():
            name = layer.name
            while name in options.values():  # magicgui keeps only one entry of each wording
                name += " "
            options[key] = name
        self.offer(options)

    @property
    def holds_layer(self) -> bool:
        """Whether a layer is chosen, and not one of the extras."""
        return self.widget.value in self._layers

    @property
    def value(self) -> Any:
        return self._layers.get(self.widget.value, self.widget.value or None)

    @value.setter
    def value(self, value: Any) -> None:
        key = str(getattr(value, "unique_id", value or ""))
        Dropdown.value.fset(self, key)  # type: ignore[attr-defined]


def row_for(declared: Parameter) -> Field:
    """Return the kind of row that suits a task's parameter, with its label, tooltip and default."""
    words = declared.name, declared.label, declared.sentence
    default = declared.default
    if declared.kind == "tick":
        return Tick(*words, default)
    if declared.kind == "yes_no":
        return Dropdown(*words, {"auto": "Automatic", True: "Yes", False: "No"})
    if declared.kind == "bad_pixels":
        return Switch(declared, on=default or ["hot"], off=[])
    if declared.kind == "input":
        return LayerChoice(*words, declared.layers, declared.choices or None)
    if declared.kind in ("choice", "text"):
        return Dropdown(*words, declared.choices)
    takes_several = declared.per_channel or declared.kind in ("numbers", "axes")
    row_class = Numbers if takes_several else Number
    number = None if default == "auto" else default
    whole = declared.kind in ("whole", "axes")
    return row_class(*words, number, empty=default, whole=whole, unit=declared.unit)
