"""What every widget has: a form that follows the layers, and a Run button."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_tv.core.errors import InputError
from napari_tv.core.findings import CLIPPED, Gravity
from napari_tv.io.rounding import KeepType
from napari_tv.io.tables import write_csv
from napari_tv.messages.panel import PanelWording
from napari_tv.viewer.canvas import orientation, stage
from napari_tv.viewer.layers.placement import displayed
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts import dialogs, tabs
from napari_tv.widgets.parts.fields import Field, LayerChoice, plain_label
from napari_tv.widgets.parts.inputs import Inputs
from napari_tv.widgets.parts.pane import Fold, Pane, form
from napari_tv.widgets.parts.runner import Finish, Runner, Work
from napari_tv.widgets.parts.status import Remark
from napari_tv.widgets.parts.worker import Worker

_open: WeakSet["Shell"] = WeakSet()
_DOCKING_MS = 80  # by then the window has been laid out
_SAVED_KINDS = (
    "OME-TIFF (*.ome.tif);;TIFF for ImageJ (*.tif);;PNG (*.png);;NIfTI (*.nii.gz *.nii);;"
    "OME-Zarr (*.ome.zarr);;MRC (*.mrc);;NumPy (*.npy)"
)


class Shell(QWidget):
    """A sentence, rows, folded rows and a `Runner`, above whatever a subclass adds to `column`.

    What is above and below the runner scrolls, so that Run and More are always in view.

    Attributes
    ----------
    purpose
        One sentence on what the tool is for.
    layer
        The row of the input; `rows` must make it.
    roles
        For a row of layers, the role of those that were made for it, if that is not its name.
    saves_results
        Whether it makes layers, and so offers to save them.
    takes_new_images
        Whether an image that is opened may take the place of its input.
    made
        The layers that "Save result" writes, as the channels of one image.
    wording
        Puts messages into words, with the labels of these rows.
    """

    purpose: ClassVar[str]
    roles: ClassVar[dict[str, str]] = {}
    saves_results: ClassVar[bool] = True
    takes_new_images: ClassVar[bool] = True
    layer: LayerChoice

    def rows(self) -> tuple[list[Field], list[Field]]:
        """Return the rows that are always in view, and the folded ones."""
        raise NotImplementedError

    def begin(self) -> None:
        """Start the tool's work; the Run button calls this."""
        raise NotImplementedError

    def run(self) -> None:
        """Start the tool's work, unless some is going on; if that fails, say why."""
        if not self.runner.busy:
            self.runner.attempt(self.begin)

    def update_rows(self) -> None:
        """Show the rows that apply to the present choices."""

    def step_aside(self) -> None:
        """Take away what this tool has put on the canvas for a while, as another needs it."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.runner = Runner()
        main, folded = self.rows()
        self.made: list[Layer] = []
        if self.saves_results:
            self.runner.offer("Save result…", self._ask_where)
            self.runner.offer(
                "Save result in the input's type…", lambda: self._ask_where(keep_type=True)
            )
        fields = main + folded
        self.fields: dict[str, Any] = {field.name: field for field in fields}
        labels = {field.name: field.label.text() for field in fields if field.label.text()}
        self.wording = self.runner.status.wording = PanelWording(labels)
        self._arrange_panes(main, folded)
        self._working_on: list[Layer] = []
        self._connect_rows_to_layers()
        self.runner.requested.connect(self.run)
        stage.guard_removals(self.viewer)
        orientation.watch(self.viewer)
        _open.add(self)
        self._adjust_after_docking()

    def _arrange_panes(self, main: list[Field], folded: list[Field]) -> None:
        """Stack a pane of rows, the rows beside Run, the runner, and a pane with the status."""
        self.fold = Fold("Solver settings", form(folded))
        upper = Pane(90, grows=False)
        lower = Pane(75, grows=True)
        upper.column.addWidget(plain_label(self.purpose))
        upper.column.addWidget(form(field for field in main if not field.beside_run))
        upper.column.addWidget(self.fold)
        self.fold.setHidden(not folded)

        status = self.runner.status
        self.column = lower.column
        self.column.addWidget(status)
        status.changed.connect(
            lambda: lower.keep_in_view(min(max(status.least_height() + 6, 75), 240))
        )
        status.changed.connect(lambda: lower.verticalScrollBar().setValue(0))

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        pinned = form(field for field in main if field.beside_run)
        pinned.setContentsMargins(6, 0, 6, 0)
        for part in (upper, pinned, self.runner, lower):
            layout.addWidget(part)

    def _connect_rows_to_layers(self) -> None:
        """Choose the input, and have the rows follow it, each other and the layer list."""
        companions = {
            self.roles.get(name, name): field
            for name, field in self.fields.items()
            if isinstance(field, LayerChoice) and field is not self.layer
        }
        self._inputs = Inputs(self.viewer, self.layer, companions, self.takes_new_images)
        self.layer.on_change(self._inputs.follow)
        self.reset_choices()
        self.follow_input()
        self.layer.on_change(self.follow_input)
        for field in self.fields.values():
            field.on_change(self.update_rows)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self.reset_choices)

    def _adjust_after_docking(self) -> None:
        """Once napari has docked this widget, make it a tab beside our others and mend the zoom."""
        joining = QTimer(self)
        joining.setSingleShot(True)
        joining.timeout.connect(self._join_the_others)
        joining.start(0)
        self._view_before_docking = self.viewer.scene.camera.zoom, self.viewer.canvas.size
        self._docked = QTimer(self)
        self._docked.setSingleShot(True)
        self._docked.timeout.connect(self._keep_in_view)
        self._docked.start(_DOCKING_MS)

    @property
    def is_open(self) -> bool:
        """Whether it has been set up, and not yet closed."""
        return self in _open

    def sizeHint(self) -> QSize:
        return QSize(340, 620)

    def _fellows(self) -> list["Shell"]:
        """Return this plugin's open tools in the same viewer, this one included.

        Hashes are compared, as a tool may hold a proxy for the viewer.
        """
        return [shell for shell in _open if hash(shell.viewer) == hash(self.viewer)]

    def _join_the_others(self) -> None:
        tabs.share_a_dock(self, self._fellows())

    def _keep_in_view(self) -> None:
        """Zoom out if docking has cut off an input that was in full view."""
        zoom, canvas_before = self._view_before_docking
        viewer = self.viewer
        layer = self.layer.value
        if layer is None or viewer.dims.ndisplay != 2 or viewer.scene.camera.zoom != zoom:
            return
        plane = list(displayed(viewer.dims, layer.ndim))
        sides_on_screen = zoom * np.ptp(layer.extent.world, axis=0)[plane]
        if np.all(sides_on_screen <= canvas_before) and np.any(
            sides_on_screen > viewer.canvas.size
        ):
            viewer.scene.camera.zoom = 0.95 * zoom * min(viewer.canvas.size / sides_on_screen)

    def take_canvas(self) -> None:
        """Have the other tools remove their previews and dividers from the canvas."""
        for shell in self._fellows():
            if shell is not self:
                shell.step_aside()

    def start(self, layers: list[Layer], work: Work, finish: Finish) -> None:
        """Start work that ends on the canvas. Removing one of its layers cancels it."""

        def show(worker: Worker) -> Iterator[None]:
            """Clear the canvas of other tools' previews, and then show the work's result."""
            self.take_canvas()
            yield from finish(worker)

        self._working_on = layers
        self.runner.start(work, show)

    def show_rows(self, shown: bool, *names: str) -> None:
        """Show or hide some rows."""
        for name in names:
            self.fields[name].show(shown)

    def input(self) -> Layer:
        """Return the input layer."""
        if self.layer.value is None:
            raise InputError("Open an image first, or try File > Open Sample > Total Variation.")
        return self.layer.value

    @property
    def fixed(self) -> dict[str, str]:
        """The choices that the user cannot change in this tool, such as its model."""
        return {}

    def keywords(self) -> dict[str, Any]:
        """Return the `fixed` keywords and those of the rows in use; for a task, of `tv.apply`."""
        from_rows = {
            field.name: field.value
            for field in self.fields.values()
            if field.shown
            and field.gives_keyword
            and not (field.optional and field.value == field.default)
        }
        return self.fixed | from_rows

    def reset_choices(self, _: object = None) -> None:
        """Update the rows of layers, and cancel work whose input has been removed."""
        if not all(is_among(layer, self.viewer.layers) for layer in self._working_on):
            self._working_on = []
            self.runner.cancel("Cancelled: a layer that it needs was removed.")
        self._inputs.refresh()

    def follow_input(self) -> None:
        """Suit the rows to a new input."""
        self.update_rows()

    def offer_export(self, name: str, rows: Callable[[], list[dict[str, str | float]]]) -> None:
        """Add the entry to More that writes a table, under a name that the user may change."""
        self._table_rows = rows

        def ask() -> None:
            """Ask where to save the table, and write it there."""
            if not rows():
                raise InputError("Press Run first.")
            if path := dialogs.save_as(self, name, "Table (*.csv)"):
                self.export(path)

        self.runner.offer("Export the table as CSV…", ask)

    def export(self, path: Path) -> None:
        """Write the table that was given to `offer_export` as CSV."""
        write_csv(Path(path), self._table_rows())
        self.runner.say(f"Saved {path}.")

    def _ask_where(self, *, keep_type: bool = False) -> None:
        """Ask where to save the last result, and save it there."""
        if not self.made or not all(layer in self.viewer.layers for layer in self.made):
            raise InputError("There is no result to save; press Run first.")
        self.ask_where_to_save(self.made, keep_type=keep_type)

    def ask_where_to_save(self, layers: list[Layer], *, keep_type: bool = False) -> None:
        """Ask for a file, and save some layers there as the channels of one image."""
        name = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", layers[0].name)
        if path := dialogs.save_as(self, f"{name}.ome.tif", _SAVED_KINDS):
            self.save_result(path, keep_type=keep_type, layers=layers)

    def save_result(
        self, path: Path, *, keep_type: KeepType = False, layers: list[Layer] | None = None
    ) -> None:
        """Write the last run's result, or other `layers`, as one image in the background."""
        from napari_tv.viewer.files import saving

        self.runner.require_idle()
        path = self._checked_destination(path)
        first, *_ = layers = layers or self.made
        image = saving.image_of(layers)
        save_again = partial(self.save_result, path, layers=layers)

        def say(worker: Worker) -> Iterator[None]:
            """Report the saved file. If values were clipped, offer ways to keep them."""
            self.runner.report(f"Saved {path}.", worker.warnings)
            if CLIPPED.among(worker.findings):
                actions = {"Save it scaled": partial(save_again, keep_type="scaled")}
                if keep_type:
                    actions["Save it as floats"] = partial(save_again, keep_type=False)
                self.runner.status.add(Remark("", Gravity.NOTE, actions=actions))
            yield

        self.runner.start(lambda _: saving.save(path, image, first, keep_type=keep_type), say)

    def _checked_destination(self, path: Path) -> Path:
        """Return a path with an ending that can be written, or raise if its file must stay."""
        from napari_tv.io.formats import WRITABLE, ending_of

        if ending_of(path) not in WRITABLE:
            path = path.with_name(f"{path.name}.ome.tif")
            if path.exists():  # the dialog has not asked about this name
                raise InputError(f"{path} exists; choose another name.")
        files_in_use = (
            Path(layer.source.path)
            for layer in self.viewer.layers
            if layer.source.path and self._needs(layer)
        )
        if path.exists() and any(file.exists() and path.samefile(file) for file in files_in_use):
            raise InputError(f"{path.name} is open as a layer, and is never written over.")
        return path

    def _needs(self, layer: Layer) -> bool:
        """Whether a layer is some tool's input, or is still being read from its file."""
        chosen = [
            row.value
            for row in self.fields.values()
            if isinstance(row, LayerChoice) and row.holds_layer
        ]
        source_ids = {notes_of(other).get("source") for other in self.viewer.layers}
        is_input = is_among(layer, chosen) or str(layer.unique_id) in source_ids
        return is_input or type(layer.data) is not np.ndarray

    def closing(self) -> None:
        """Stop all work, and leave nothing on the canvas that only this tool could take away."""
        _open.discard(self)
        self.runner.cancel()
        self.step_aside()
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.disconnect(self.reset_choices)

    def event(self, event: QEvent) -> bool:
        """Call `closing` when Qt closes the widget, or takes it out of its dock."""
        # Closing a dock takes the widget out of it.
        removed = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if removed or event.type() == QEvent.Type.Close:
            self.closing()
        return super().event(event)
