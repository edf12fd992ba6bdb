"""The rows that show how a .mat or .npy file was read, and let the user read it otherwise."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from magicgui import widgets
from napari.layers import Layer

from napari_tv.core.arrays.types import Keywords
from napari_tv.core.errors import InputError
from napari_tv.io.kspace import NO_TRAJECTORY
from napari_tv.pipeline.kspace_axes import ROLES, checked
from napari_tv.viewer.files import scans
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.widgets.parts.fields import Button, Choice, Field, let_shrink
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
        """Show the axes of an array."""
        self.widget.clear()
        for size in shape:
            options = [(f"{size} {role}", letter) for letter, role in ROLES.items()]
            self.widget.append(box := widgets.ComboBox(choices=options))
            let_shrink(box.native)

    @property
    def value(self) -> str:
        return "".join(box.value for box in self.widget)

    @value.setter
    def value(self, letters: str) -> None:
        for box, letter in zip(self.widget, letters.upper(), strict=False):
            box.value = letter


class Reading:
    """The rows. A change takes effect by their button."""

    def __init__(self, panel: TaskForm) -> None:
        self._panel, declared = panel, panel.task.parameters
        self._samples, self._points = (
            Choice(name, declared[name].label, declared[name].sentence, {})
            for name in ("variable", "trajectory_variable")
        )
        self._axes = AxisLetters("kspace_axes", declared["kspace_axes"].label)
        self._rows = [self._samples, self._points, self._axes]
        self._again = Button("reread", "Read it this way", "Opens the file anew.", self._reread)
        self.fields: list[Field] = [*self._rows, self._again]
        self._notes: Keywords = {}
        self._found: Keywords = {}
        for row in self._rows:
            row.gives_keyword = False

    def follow(self, layer: Layer) -> None:
        """Show how a layer was read."""
        notes = {} if layer is None else notes_of(layer)
        is_plain = "reading" in notes and bool(notes["kspace"].header.stored_axes)
        self._notes, self._found = notes if is_plain else {}, {}
        shapes = self._notes.get("variables", {})
        titles = {name: f"{name} ({' × '.join(map(str, x))})" for name, x in shapes.items()}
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
            self._found = {row.name: row.value for row in self._rows if row.shown}
        self.update()

    def _changes(self) -> Keywords:
        return {x.name: x.value for x in self._rows if self._found.get(x.name, x.value) != x.value}

    def update(self) -> None:
        """Offer the button if there is something to confirm."""
        self._again.show(self.is_pending or bool(self._notes.get("question")))

    @property
    def is_pending(self) -> bool:
        """Whether the rows say something else than the layer."""
        return bool(self._changes())

    def keywords(self) -> Keywords:
        """Return what the user has decided about the layer's reading."""
        own = self._notes.get("reading", {})
        return {row.name: own[row.name] for row in self._rows if row.name in own}

    def fill_in(self, keywords: Keywords) -> None:
        """Read the input as a recipe says."""
        if self._notes and (given := self._panel.task.used_by("reader", keywords)):
            with suppress(InputError):  # Run will say why
                scans.as_read(self._panel.viewer, self._panel.input(), given)

    def _reread(self) -> None:
        self._panel.runner.attempt(self.reread)

    def reread(self) -> None:
        """Open the input's file as the rows say, in the background."""
        panel, layer, changes = self._panel, self._panel.input(), self._changes()
        panel.runner.require_idle()
        options = self._notes["reading"] | changes
        if "variable" in changes:  # the rest was said of other samples
            options = changes
        elif self._notes["question"]:
            options = {k: x for k, x in self._found.items() if x != NO_TRAJECTORY} | options
        if "kspace_axes" in options and "variable" not in changes:
            checked(options["kspace_axes"], self._notes["kspace"].header.stored_shape)
        path = Path(layer.source.path)

        def show(worker: Worker) -> Iterator[None]:
            question = notes_of(scans.add(panel.viewer, path, worker.value, layer))["question"]
            panel.runner.say(
                question or f"Read {path.name} anew. Press Run.", problem=bool(question)
            )
            yield

        panel.start([], lambda _: scans.read(path, **options), show)
