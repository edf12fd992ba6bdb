"""The rows that show how a .mat or .npy file was read, and let the user read it otherwise."""

from collections.abc import Iterator
from pathlib import Path

from magicgui import widgets
from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.core.message import Message
from napari_tv.io.kspace import NO_TRAJECTORY, may_hold_an_image
from napari_tv.pipeline.kspace_axes import ROLES, checked
from napari_tv.viewer.files import scans
from napari_tv.viewer.layers.queries import KEY, LayerData, notes_of
from napari_tv.widgets.parts.fields import Button, Dropdown, Field, let_shrink
from napari_tv.widgets.parts.form import TaskForm
from napari_tv.widgets.parts.worker import Worker


class AxisLetters(Field):
    """A choice of role for each axis of an array. Its value is their letters."""

    def __init__(self, name: str, label: str) -> None:
        column = widgets.Container(labels=False)
        column.margins = (0, 0, 0, 0)
        column.native.layout().setSpacing(3)
        super().__init__(name, label, "What each axis of the file's array holds.", column)

    def offer(self, shape: tuple[int, ...]) -> None:
        """Show a list of roles for each axis of an array of some shape."""
        self.widget.clear()
        for size in shape:
            options = [(f"{size} {role}", letter) for letter, role in ROLES.items()]
            box = widgets.ComboBox(choices=options)
            self.widget.append(box)
            let_shrink(box.native)

    @property
    def value(self) -> str:
        return "".join(box.value for box in self.widget)

    @value.setter
    def value(self, letters: str) -> None:
        for box, letter in zip(self.widget, letters.upper(), strict=False):
            box.value = letter


class Reading:
    """The rows for a file's variables and axes, and the button that applies a change to them."""

    def __init__(self, panel: TaskForm) -> None:
        self._panel = panel
        declared = panel.task.parameters
        self._samples, self._points = (
            Dropdown(name, declared[name].label, declared[name].sentence, {})
            for name in ("variable", "trajectory_variable")
        )
        self._axes = AxisLetters("kspace_axes", declared["kspace_axes"].label)
        self._rows = [self._samples, self._points, self._axes]
        self._again = Button("reread", "Read it this way", "Opens the file anew.", self._reread)
        self._as_other = Button("as_other", "", "Opens the file anew.", self._read_as_other)
        self.fields: list[Field] = [*self._rows, self._again, self._as_other]
        self._layer: Layer | None = None  # the input, if it was read from plain arrays
        self._as_read: dict[str, str] = {}  # the rows' values before the user changed any
        for row in self._rows:
            row.gives_keyword = False

    def follow(self, layer: Layer) -> None:
        """Show how a layer was read, or hide the rows unless its file holds plain arrays."""
        notes = {} if layer is None else notes_of(layer)
        is_plain = "reading" in notes and bool(notes["kspace"].header.stored_axes)
        self._layer = layer if is_plain else None
        self._as_read = {}
        shapes = notes.get("variables", {}) if is_plain else {}
        titles = {name: f"{name} ({' × '.join(map(str, shape))})" for name, shape in shapes.items()}
        self._offer_the_other_kind(layer)
        self._axes.show(is_plain)
        for row in (self._samples, self._points):
            row.show(len(shapes) > 1)
        if is_plain:
            header = notes["kspace"].header
            self._axes.offer(header.stored_shape)
            self._axes.value = header.stored_axes
            if shapes:
                self._samples.offer({name: titles[name] for name in notes["samples"]})
                self._points.offer({NO_TRAJECTORY: "(none)"} | titles)
                self._samples.value = header.variables[0]
                self._points.value = header.variables[1] or NO_TRAJECTORY
            self._as_read = {row.name: row.value for row in self._rows if row.shown}
        self.update()

    @property
    def applies(self) -> bool:
        """Whether the input's file holds plain arrays, which can be read in another way."""
        return self._layer is not None

    def _changes(self) -> dict[str, str]:
        """Return the values of the rows that the user has changed, by their keywords."""
        return {
            row.name: row.value
            for row in self._rows
            if row.name in self._as_read and row.value != self._as_read[row.name]
        }

    def update(self) -> None:
        """Offer the button if there is something to confirm."""
        has_question = self.applies and self.question is not None
        self._again.show(self.is_pending or has_question)

    @property
    def question(self) -> Message | None:
        """What the user must settle before a run, if anything."""
        notes = notes_of(self._layer) if self.applies else {}
        return notes.get("question") or notes.get("doubt")

    @property
    def is_pending(self) -> bool:
        """Whether the rows say something else than the layer."""
        return bool(self._changes())

    def keywords(self) -> dict[str, str]:
        """Return the keywords of these rows with which the input was explicitly read."""
        options = notes_of(self._layer)["reading"] if self.applies else {}
        return {row.name: options[row.name] for row in self._rows if row.name in options}

    def _offer_the_other_kind(self, layer: Layer | None) -> None:
        """Offer to take a file's image for k-space, or plain Cartesian k-space for an image."""
        notes = {} if layer is None else notes_of(layer)
        is_image = "as_maps" in notes
        may_be_image = (
            layer is not None
            and "reading" in notes
            and notes["kspace"].trajectory is None
            and may_hold_an_image(Path(layer.source.path or ""))
        )
        self._as_other.widget.text = "It is k-space" if is_image else "It is an image"
        self._as_other.show(is_image or may_be_image)

    def _read_as_other(self) -> None:
        """Answer the button: open the input's file as the other of image and k-space."""
        panel = self._panel
        layer = panel.input()
        path, is_image = Path(layer.source.path), "as_maps" in notes_of(layer)

        def read(_: Worker) -> LayerData:
            other = scans.read(path) if is_image else scans.read_image(path, in_any_case=True)
            if other is None:
                raise InputError(f"{path.name} holds several arrays; save the image by itself.")
            other[1]["metadata"][KEY]["is_overruled"] = is_image
            return other

        def show(worker: Worker) -> Iterator[None]:
            panel.layer.value = scans.add(panel.viewer, path, worker.value, layer)
            panel.runner.say(f"Read {path.name} as {'k-space' if is_image else 'an image'}.")
            yield

        if not panel.runner.busy:
            panel.start([], read, show)

    def _reread(self) -> None:
        """Answer the button: read the file again, and say why if that fails."""
        self._panel.runner.attempt(self.reread)

    def reread(self) -> None:
        """Open the input's file as the rows say, in the background."""
        panel = self._panel
        layer = panel.input()
        notes = notes_of(layer)
        changes = self._changes()
        panel.runner.require_idle()
        options = notes["reading"] | changes
        if "variable" in changes:  # the rest was said of other samples
            options = changes
        elif self.question:  # pressing the button confirms what was guessed
            guesses = self._as_read.items()
            options = {name: value for name, value in guesses if value != NO_TRAJECTORY} | options
        if "kspace_axes" in options and "variable" not in changes:
            checked(options["kspace_axes"], notes["kspace"].header.stored_shape)
        path = Path(layer.source.path)

        def show(worker: Worker) -> Iterator[None]:
            """Replace the input by the new reading, and ask any question that is left."""
            question = notes_of(scans.add(panel.viewer, path, worker.value, layer))["question"]
            panel.runner.say(
                question or f"Read {path.name} anew. Press Run.", problem=bool(question)
            )
            yield

        panel.start([], lambda _: scans.read(path, **options), show)
