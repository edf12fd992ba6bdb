"""The MRI tool's rows for looking into complex layers and coils."""

from functools import partial

from napari.layers import Layer

from napari_tv.core.errors import InputError
from napari_tv.viewer.apply import prepare
from napari_tv.viewer.jobs import inspection
from napari_tv.viewer.jobs.reconstruct import ReconstructJob
from napari_tv.viewer.layers.placement import Placement
from napari_tv.viewer.layers.queries import notes_of
from napari_tv.viewer.layers.relations import is_among
from napari_tv.widgets.parts.fields import Dropdown, Field
from napari_tv.widgets.parts.follower import Follower
from napari_tv.widgets.parts.form import TaskForm


def inspection_rows() -> list[Field]:
    """Return the two choices that an `Inspector` follows."""
    rows: list[Field] = [
        Dropdown(
            "part",
            "Show",
            "A part of the selected complex layer, or else of the last result or the scan.",
            {"": "The layers as they are"} | inspection.PARTS,
        ),
        Dropdown(
            "coils",
            "Coils",
            "Adds a slider for the coils of the slice on screen.",
            inspection.COILS,
        ),
    ]
    for row in rows:
        row.gives_keyword = False
    return rows


class Inspector(Follower):
    """Shows what a form's `inspection_rows` ask for."""

    def __init__(self, panel: TaskForm) -> None:
        super().__init__(panel)
        self._part = panel.fields["part"]
        self._coils = panel.fields["coils"]
        for row in (self._part, self._coils):
            row.on_change(lambda: self.switch(bool(self._part.value or self._coils.value)))
        panel.viewer.layers.selection.events.active.connect(self.follow_view)

    def reset(self) -> None:
        """Go back to the layers as they are."""
        self._part.value = self._coils.value = ""

    def start(self) -> None:
        """Submit the work for the part, and the view of the coils, that the rows ask for."""
        part = self._part.value or "magnitude"
        coils = self._coils.value
        layer = self.panel.layer.value if coils else self._complex_layer()
        showing = f"Showing the {inspection.PARTS[part].lower()} of"
        if "kspace" in notes_of(layer):
            self._submit_scan(layer, part, coils, showing)
            return
        values = notes_of(layer)["complex"]
        work = partial(inspection.part_of, values, part, layer.name, Placement.of(layer))
        key = repr((layer.unique_id, id(values), part))
        self.submit(key, layer, lambda _: (work(), f"{showing} {layer.name}."))

    def _submit_scan(self, layer: Layer, part: str, coils: str, showing: str) -> None:
        """Submit the work for a scan's slice on screen. `showing` begins the status line."""
        panel = self.panel
        is_input = is_among(layer, [panel.input()])
        keywords = panel.task.used_by("input", panel.keywords()) if is_input else {}
        job = prepare(panel.viewer, layer, panel.task, scope="slice", **keywords)
        assert isinstance(job, ReconstructJob)
        views = {"": "the zero-filled slice", "coils": "each coil", "maps": "each sensitivity map"}
        words = f"{showing} {views[coils]}."
        if coils:
            words += " Move the coil's slider under the image."
        key = repr((layer.unique_id, job.selection.box, keywords, part, coils))
        self.submit(key, layer, lambda _: (inspection.of_scan(job, part, coils), words))

    def _complex_layer(self) -> Layer:
        """Return the first with complex data of the active layer, the result and the input."""
        layers = self.panel.viewer.layers
        for layer in (layers.selection.active, *self.panel.made, self.panel.layer.value):
            if is_among(layer, layers) and notes_of(layer).keys() & {"complex", "kspace"}:
                return layer
        raise InputError("There is no complex layer to show; open k-space, or press Run.")
